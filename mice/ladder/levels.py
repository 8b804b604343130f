"""The geometry of the ladder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mice.errors import InputError
from mice.lattice.ensemble import Ensemble

LARGEST = {1: 32, 2: 128, 3: 128}
"""Sites in the largest block by default, for each number of axes."""

CLOSED = {1: 64, 2: 16, 3: 4}
"""A periodic side up to this long is spanned, which leaves nothing to extrapolate."""

MAX_BLOCK = 2**16


@dataclass(frozen=True)
class Level:
    """Two blocks of shape `block`, joined along `axis`.

    `wraps` says along which axes the pair goes all the way round a periodic box. If `axis` is one
    of them, the blocks meet at two seams.
    """

    block: tuple[int, ...]
    axis: int
    wraps: tuple[bool, ...]

    @property
    def pair(self) -> tuple[int, ...]:
        return tuple(side * (1 + (a == self.axis)) for a, side in enumerate(self.block))

    @property
    def volume(self) -> int:
        return math.prod(self.block)

    @property
    def order(self) -> tuple[int, ...]:
        """The axes as a critic sees them: across the seam first."""
        return (self.axis, *(a for a in range(len(self.block)) if a != self.axis))

    @property
    def crop(self) -> tuple[int, ...]:
        """The shape of a block as a critic sees it: (depth, *seam)."""
        return tuple(self.block[a] for a in self.order)

    @property
    def seam(self) -> int:
        """The number of sites along one seam."""
        return self.volume // self.block[self.axis]

    @property
    def two_seams(self) -> bool:
        return self.wraps[self.axis]

    @property
    def name(self) -> str:
        return "level_" + "x".join(map(str, self.block))


def _level(
    block: Sequence[int], axis: int, sides: Sequence[int], periodic: Sequence[bool]
) -> Level:
    pair = Level(tuple(block), axis, ()).pair
    wraps = (flag and 1 < a == b for flag, a, b in zip(periodic, pair, sides, strict=True))
    return Level(tuple(block), axis, tuple(wraps))


def doublings(
    block: Sequence[int], reach: Sequence[float], sides: Sequence[int], periodic: Sequence[bool]
) -> list[Level]:
    """From `block`, double the shortest side again and again, for as long as it stays in reach."""
    levels = []
    while axes := [a for a, side in enumerate(block) if 2 * side <= reach[a]]:
        levels.append(_level(block, min(axes, key=lambda a: block[a]), sides, periodic))
        block = levels[-1].pair
    return levels


def first_block(ensemble: Ensemble) -> tuple[int, ...]:
    """The odd parts of the short sides, whose doublings span them exactly, if that can be counted.

    Otherwise it is one site.
    """
    sides, sites = ensemble.sides, ensemble.sites
    short = CLOSED[sum(side > 1 for side in sides)] + 2
    block = tuple(side // (side & -side) if side <= short else 1 for side in sides)
    countable = not sites.continuous and sites.states ** math.prod(block) <= 1024
    return block if countable and block != sides and not sites.spacing else (1,) * len(sides)


def plan_levels(ensemble: Ensemble, largest: int | str, first: Sequence[int] = ()) -> list[Level]:
    first = first or (1,) * len(ensemble.sides)
    sides, wraps = ensemble.sides, ensemble.wraps
    axes = sum(side > 1 for side in sides)
    reach: Sequence[float] = sides
    if automatic := largest == "auto":
        # A pair that nearly spans a periodic axis feels itself round the back.
        reach = [
            side
            if not wrap or odd > 1 or (side <= CLOSED[axes] and side.bit_count() == 1)
            else 0.7 * side
            for side, wrap, odd in zip(sides, wraps, first, strict=True)
        ]
        spacing = ensemble.sites.spacing
        largest = 4 ** max(2, round(math.log2(2.7 * spacing))) if spacing else LARGEST[axes]
    limit = math.inf if largest == "box" else int(largest)
    levels = doublings(first, reach, sides, wraps)
    if automatic and levels and levels[-1].pair != sides:
        # Large blocks that the data can barely teach would add more error than they remove.
        taught = len(ensemble.splits.train) * math.prod(sides) * len(ensemble.symmetries.moves)
        limit = min(limit, max(taught / 600, 16 * (ensemble.sites.spacing or 1) ** 2))
    return [_sized(level) for level in levels if level.volume <= limit]


def single_level(ensemble: Ensemble, block: Sequence[int]) -> Level:
    """Two blocks of this shape, joined across their longest face that leaves room."""
    sides = ensemble.sides
    fits = len(block) == len(sides) and all(a <= b for a, b in zip(block, sides, strict=True))
    axes = [a for a, side in enumerate(block) if fits and 2 * side <= sides[a]]
    if not axes:
        raise InputError(f"Two blocks of ladder.only={list(block)} do not fit in {list(sides)}.")
    return _sized(_level(block, min(axes, key=lambda a: block[a]), sides, ensemble.wraps))


def _sized(level: Level) -> Level:
    if level.volume > MAX_BLOCK:
        raise InputError(f"A block may have {MAX_BLOCK:,} sites at most. Lower ladder.largest.")
    return level

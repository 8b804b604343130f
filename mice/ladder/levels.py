"""The geometry of the ladder."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mice.errors import InputError
from mice.lattice.ensemble import Ensemble

LARGEST = {1: 32, 2: 128, 3: 128}  # Sites in the largest block by default, for each number of axes.

CLOSED = {1: 64, 2: 16, 3: 4}
"""A periodic side up to this long is spanned, which leaves nothing to extrapolate."""

SMALL = {1: 64, 2: 22, 3: 6}
"""A periodic box with no side longer than this is halved from the top, if no doubling spans it."""

MAX_BLOCK = 2**16


@dataclass(frozen=True)
class Level:
    """Two blocks of shape `block`, joined along `axis`.

    `wraps` says along which axes the pair goes all the way round a periodic box. If `axis` is one
    of them, the blocks meet at two seams. In an `uneven` level the second block is one layer
    thinner, and a critic gets it with its last layer repeated, which leaves M as it is. A level
    that stands `aside` gives only the entropy of such a thinner block, or of a part of one.
    """

    block: tuple[int, ...]
    axis: int
    wraps: tuple[bool, ...] = ()
    uneven: bool = False
    aside: bool = False

    def _with_depth(self, depth: int) -> tuple[int, ...]:
        return tuple(depth if a == self.axis else side for a, side in enumerate(self.block))

    def contains(self, small: "Level") -> bool:
        fits = np.less_equal([small.block, small.other], [self.block, self.other])
        return small.axis == self.axis and bool(fits.all())

    @property
    def other(self) -> tuple[int, ...]:
        """The shape of the second block."""
        return self._with_depth(self.block[self.axis] - self.uneven)

    @property
    def pair(self) -> tuple[int, ...]:
        return self._with_depth(2 * self.block[self.axis] - self.uneven)

    @property
    def layers(self) -> tuple[list[int], list[int]]:
        """Where in the pair each layer of the two blocks lies, from the seam outwards."""
        depth, last = self.block[self.axis], self.pair[self.axis] - 1
        return list(range(depth))[::-1], [min(depth + layer, last) for layer in range(depth)]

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
        shapes = (self.block, self.pair) if self.aside else (self.block,)
        return "level_" + "_of_".join("x".join(map(str, shape)) for shape in shapes)


def _placed(level: Level, sides: Sequence[int], periodic: Sequence[bool]) -> Level:
    """With the axes along which its pair wraps round this box."""
    wraps = (flag and 1 < a == b for flag, a, b in zip(periodic, level.pair, sides, strict=True))
    return replace(level, wraps=tuple(wraps))


def halvings(sides: Sequence[int], periodic: Sequence[bool]) -> list[Level]:
    """Halve the box's longest side, and so on down to one site. Each level follows its blocks."""
    levels: dict[tuple[int, ...], Level] = {}

    def halve(shape: tuple[int, ...], aside: bool) -> None:
        if shape not in levels and max(shape) > 1:
            axis = max(range(len(shape)), key=lambda a: (shape[a], a))
            block = tuple((side + 1) // 2 if a == axis else side for a, side in enumerate(shape))
            level = Level(block, axis, uneven=shape[axis] % 2 == 1, aside=aside)
            halve(level.block, aside)
            halve(level.other, True)
            levels[shape] = _placed(level, sides, periodic)

    halve(tuple(sides), False)
    return list(levels.values())


def doublings(
    block: Sequence[int], reach: Sequence[float], sides: Sequence[int], periodic: Sequence[bool]
) -> list[Level]:
    """From `block`, double the shortest side again and again, for as long as it stays in reach."""
    levels = []
    while axes := [a for a, side in enumerate(block) if 2 * side <= reach[a]]:
        level = Level(tuple(block), min(axes, key=lambda a: block[a]))
        levels.append(_placed(level, sides, periodic))
        block = levels[-1].pair
    return levels


def first_block(ensemble: Ensemble) -> tuple[int, ...]:
    """One site or, if they can be counted, the short sides' odd parts, which double up to them."""
    sides, sites = ensemble.sides, ensemble.sites
    short = CLOSED[sum(side > 1 for side in sides)] + 2
    block = tuple(side // (side & -side) if side <= short else 1 for side in sides)
    countable = not sites.continuous and sites.states ** math.prod(block) <= 1024
    return block if countable and block != sides and not sites.spacing else (1,) * len(sides)


def plan_levels(ensemble: Ensemble, largest: int | str, first: Sequence[int] = ()) -> list[Level]:
    sides, wraps, spacing = ensemble.sides, ensemble.wraps, ensemble.sites.spacing
    fits = first and (isinstance(largest, str) or math.prod(first) <= largest)
    first, axes = first if fits else (1,) * len(sides), sum(side > 1 for side in sides)
    reach: Sequence[float] = sides
    if automatic := largest == "auto":
        # A pair that nearly spans a periodic axis feels itself round the back.
        closed = [side <= CLOSED[axes] and side.bit_count() == 1 for side in sides]
        spanned = np.logical_not(wraps) | np.greater(first, 1) | closed
        reach = (np.where(spanned, 1, 0.7) * sides).tolist()
        largest = 4 ** max(2, round(math.log2(2.7 * spacing))) if spacing else LARGEST[axes]
    limit = math.inf if largest == "box" else int(largest)
    levels = doublings(first, reach, sides, wraps)
    # The top level of an open line has one sample a snapshot, and closes nothing.
    if automatic and levels and (levels[-1].pair != sides or (axes == 1 and not any(wraps))):
        limit = min(limit, _teachable(ensemble))
    return [_sized(level) for level in levels if level.volume <= limit]


def plan_span(ensemble: Ensemble, largest: int | str, doubled: Sequence[Level]) -> list[Level]:
    """The levels of a small periodic box that those `doubled` do not span; of any other, none."""
    sides, axes = ensemble.sides, sum(side > 1 for side in ensemble.sides)
    small = any(ensemble.wraps) and sides == ensemble.box.shape and max(sides) <= SMALL[axes]
    spanned = any(level.pair == sides for level in doubled)
    if spanned or not small or largest not in ("auto", "box") or ensemble.sites.spacing:
        return []
    limit = _teachable(ensemble) if largest == "auto" and max(sides) > CLOSED[axes] else math.inf
    levels = halvings(sides, ensemble.wraps)
    return list(itertools.takewhile(lambda level: level.volume <= limit, levels))


def _teachable(ensemble: Ensemble) -> float:
    """Blocks of more sites, which the data can barely teach, add more error than they remove."""
    taught = len(ensemble.splits.train) * math.prod(ensemble.sides) * len(ensemble.symmetries.moves)
    return max(taught / 600, 16 * (ensemble.sites.spacing or 1) ** 2)


def single_level(ensemble: Ensemble, block: Sequence[int]) -> Level:
    """Two blocks of this shape, joined across their longest face that leaves room."""
    sides = ensemble.sides
    fits = len(block) == len(sides) and all(a <= b for a, b in zip(block, sides, strict=True))
    if not (fits and (levels := doublings(block, sides, sides, ensemble.wraps))):
        raise InputError(f"Two blocks of ladder.only={list(block)} do not fit in {list(sides)}.")
    return _sized(levels[0])


def _sized(level: Level) -> Level:
    if level.volume > MAX_BLOCK:
        raise InputError(f"A block may have {MAX_BLOCK:,} sites at most. Lower ladder.largest.")
    return level


def top_level(levels: Sequence[Level]) -> Level | None:
    """The one with the largest pair."""
    return next((level for level in reversed(levels) if not level.aside), None)

"""Lattice snapshots, made ready for an estimator, and the moves that leave them unchanged."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mice.errors import InputError
from mice.lattice.sites import Sites
from mice.lattice.sites.channels import Channels, interleaved
from mice.statistics.measurement import group_mean
from mice.statistics.splits import FEW, Splits

Shape = tuple[int, ...]
Flags = tuple[bool, ...]
Move = tuple[tuple[int, ...], Flags]
"""A spatial operation: the old axis behind each new one, and whether it is then reversed."""


@dataclass(frozen=True)
class Symmetries:
    """The group that the declared operations generate: a site's `flip` and `rotation`, and the
    spatial `moves` that map the box onto itself, the identity first."""

    flip: bool
    rotation: bool
    moves: tuple[Move, ...]

    @classmethod
    def generate(
        cls, names: set[str], sides: Shape, periodic: Flags, masks: np.ndarray | None = None
    ) -> Self:
        """Given `masks` (n, *lattice), only with the moves that map each onto itself."""
        axes, kinds = tuple(range(len(sides))), list(zip(sides, periodic, strict=True))
        orders = itertools.permutations(axes) if "transpose" in names else [axes]
        fitting = [order for order in orders if [kinds[axis] for axis in order] == kinds]
        reversals = list(itertools.product((False, True), repeat=len(axes)))
        if "mirror" not in names:
            reversals = [reversals[0], reversals[-1]] if "half_turn" in names else reversals[:1]
        moves = itertools.product(fitting, reversals)
        kept = (m for m in moves if masks is None or np.array_equal(apply_move(masks, m), masks))
        return cls("flip" in names, "rotation" in names, tuple(kept))


def apply_move(values: np.ndarray, move: Move) -> np.ndarray:
    """A view of snapshots (n, *lattice) after a spatial operation."""
    order, reversals = move
    turned = values.transpose(0, *(axis + 1 for axis in order))
    return np.flip(turned, tuple(axis + 1 for axis, reverse in enumerate(reversals) if reverse))


@dataclass(frozen=True)
class Box:
    """The system whose entropy is wanted, and the units to give it in.

    An entropy per site s is reported as (s − offset) × scale, and lies between the two `limits`.
    `conserved` is about how much a conservation law takes from it, unseen by small blocks. An
    `undecided` axis is taken as open, but may be periodic.
    """

    shape: Shape
    periodic: Flags
    offset: float = 0.0
    scale: float = 1.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    conserved: float = 0.0
    undecided: Flags = ()

    @property
    def maybe_periodic(self) -> Flags:
        return tuple(np.logical_or(self.periodic, self.undecided or False).tolist())

    def report(self, entropy: float) -> float:
        return float(np.clip((entropy - self.offset) * self.scale, *self.limits))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Coded tiles. A tile is a whole snapshot or, if those are few, a part of one.

    In a region, or where sites differ, `alike` has the same tiles as the deep chain takes them,
    with no site changed and no boundary assumed.
    """

    values: np.ndarray  # Shape (tiles, *sides).
    wraps: Flags  # Whether a tile is periodic along each axis.
    log_jacobian: np.ndarray  # Per tile, the entropy per site that the coding took out.
    sites: Sites
    symmetries: Symmetries
    splits: Splits
    box: Box
    masks: np.ndarray | None = None  # Of the sites: (1, *sides), or one for each family of tiles.
    homogeneous: bool = True  # Whether the sites are taken to be alike.
    alike: "Ensemble | None" = None

    @property
    def sides(self) -> Shape:
        return self.values.shape[1:]

    @property
    def is_regular(self) -> bool:
        """Whether a block is the same wherever it lies, as the ladder needs."""
        return self.homogeneous and self.masks is None

    @property
    def training_sites(self) -> float:
        """About how many independent sites there are to train on, symmetric copies included."""
        tiles = max(1.0, len(self.splits.train) / (1 + self.splits.gap))
        filled = 1.0 if self.masks is None else float(self.masks.mean())
        return tiles * math.prod(self.sides) * filled * len(self.symmetries.moves)

    def with_moves(self, moves: Iterable[Move]) -> "Ensemble":
        return replace(self, symmetries=replace(self.symmetries, moves=tuple(moves)))

    def binned(self, bins: int, tails: bool = False) -> tuple["Ensemble", float]:
        """With states for sites, and ln(bin size), which restores a differential entropy."""
        coded = self.sites.binned(self.values, bins, tails)
        log_size = float(coded.log_jacobian[0])
        rest = self.log_jacobian + (coded.log_jacobian - log_size)
        return replace(self, values=coded.values, sites=coded.sites, log_jacobian=rest), log_size

    def unfolded(self) -> "Ensemble":
        """With each channel as a site of its own. Its box still reports per whole site."""
        if not isinstance(self.sites, Channels):
            return self
        count, plain = self.sites.channels, self.with_moves(self.symmetries.moves[:1])
        masks = None if self.masks is None else self.masks.repeat(count, -1)
        plain = replace(plain, values=interleaved(self.values), sites=self.sites.parts[0])
        box = replace(self.box, scale=count)
        return replace(plain, log_jacobian=self.log_jacobian / count, box=box, masks=masks)

    def coding(self, tiles: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of `log_jacobian` over some tiles, and each group's influence on it."""
        group, groups = self.splits.group[tiles], self.splits.groups
        sums = np.bincount(group, self.log_jacobian[tiles], groups)
        return group_mean(sums, np.bincount(group, minlength=groups))


def cut_tiles(
    values: np.ndarray, periodic: Flags, smallest: int, fewest: int = FEW
) -> tuple[np.ndarray, np.ndarray, Flags]:
    """The tiles, their families, and their boundaries. One tile at all times is a family, since
    snapshots that are so few as to be cut may well be correlated."""
    count, shape = len(values), np.array(values.shape[1:])
    if count >= FEW:
        return np.ascontiguousarray(values), np.arange(count), periodic
    cuts = np.ones(len(shape), int)
    while cuts.prod() < fewest:
        cuts[np.argmax(shape / cuts)] *= 2
    sides = shape // cuts
    if np.any(sides[cuts > 1] < smallest):
        cause = f"Too little data: {count} snapshot(s) of shape {tuple(shape.tolist())}."
        raise InputError(f"{cause} Give at least {FEW}, or larger ones, along the first axis.")
    corners = (np.array(index) * sides for index in np.ndindex(*cuts))
    cut = [values[(slice(None), *map(slice, corner, corner + sides))] for corner in corners]
    wraps = tuple(bool(flag and each == 1) for flag, each in zip(periodic, cuts, strict=True))
    return np.concatenate(cut), np.repeat(np.arange(len(cut)), count), wraps


def cut_region(
    values: np.ndarray, mask: np.ndarray, periodic: Flags
) -> tuple[np.ndarray, np.ndarray, Flags, np.ndarray | None, Shape]:
    """As `cut_tiles`, then any masks of the tiles, and the shape of the box that they are from.

    Tiles are cut from the box about the region, and those that are nearly empty are left out.
    """
    if len(values) >= FEW or mask.all():
        return *cut_tiles(values, periodic, 4), None if mask.all() else mask[None], mask.shape
    box = tuple(slice(each.min(), each.max() + 1) for each in mask.nonzero())
    values, mask, fewest = values[(slice(None), *box)], mask[box], FEW
    while True:
        tiles, family, wraps = cut_tiles(values, periodic, 4, fewest)
        masks = cut_tiles(mask[None], periodic, 4, fewest)[0]
        sites = masks.reshape(len(masks), -1).sum(axis=1)
        kept, fewest = sites > sites.max() / 10, 2 * fewest
        if kept.sum() >= 0.75 * FEW:
            family = np.repeat(np.arange(kept.sum()), len(values))
            return tiles[np.repeat(kept, len(values))], family, wraps, masks[kept], mask.shape

"""Lattice snapshots, made ready for an estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mice.errors import InputError
from mice.lattice.sites import Sites
from mice.lattice.sites.channels import Channels, interleaved
from mice.lattice.symmetry import Symmetries
from mice.statistics.measurement import group_mean
from mice.statistics.splits import FEW, Splits


@dataclass(frozen=True)
class Box:
    """The system whose entropy is wanted, and the units to give it in.

    An entropy per site s is reported as (s − offset) × scale, and lies between the two `limits`.
    `conserved` is about how much a conservation law takes from it, unseen by small blocks. An
    `undecided` axis is taken as open, but may be periodic.
    """

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    offset: float = 0.0
    scale: float = 1.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    conserved: float = 0.0
    undecided: tuple[bool, ...] = ()

    @property
    def maybe_periodic(self) -> tuple[bool, ...]:
        return tuple(np.logical_or(self.periodic, self.undecided or False).tolist())

    def report(self, entropy: float) -> float:
        return float(np.clip((entropy - self.offset) * self.scale, *self.limits))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Coded tiles. A tile is a whole snapshot or, if those are few, a part of one.

    Attributes:
        values: Shape (tiles, *sides).
        wraps: Whether a tile is periodic along each axis.
        log_jacobian: Per tile, the entropy per site that the coding took out.
        masks: Where the sites are, if not everywhere: (1, *sides), or one for each family of tiles.
        homogeneous: Whether the sites are taken to be alike.
        alike: If not, or in a region: the same tiles as the deep chain takes them, with no site
            changed and no boundary assumed.
    """

    values: np.ndarray
    wraps: tuple[bool, ...]
    log_jacobian: np.ndarray
    sites: Sites
    symmetries: Symmetries
    splits: Splits
    box: Box
    masks: np.ndarray | None = None
    homogeneous: bool = True
    alike: "Ensemble | None" = None

    @property
    def sides(self) -> tuple[int, ...]:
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
        count, symmetries = self.sites.channels, self.symmetries
        return replace(
            self,
            values=interleaved(self.values),
            log_jacobian=self.log_jacobian / count,
            sites=self.sites.parts[0],
            symmetries=replace(symmetries, moves=symmetries.moves[:1]),
            box=replace(self.box, scale=count),
            masks=None if self.masks is None else self.masks.repeat(count, -1),
        )

    def coding(self, tiles: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of `log_jacobian` over some tiles, and each group's influence on it."""
        group, groups = self.splits.group[tiles], self.splits.groups
        sums = np.bincount(group, self.log_jacobian[tiles], groups)
        return group_mean(sums, np.bincount(group, minlength=groups))


def cut_tiles(
    values: np.ndarray, periodic: tuple[bool, ...], smallest: int, fewest: int = FEW
) -> tuple[np.ndarray, np.ndarray, tuple[bool, ...]]:
    """The tiles, their families, and their boundaries.

    A few snapshots are cut into tiles. One tile at all times is a family, since the snapshots may
    well be correlated.
    """
    count, shape = len(values), np.array(values.shape[1:])
    if count >= FEW:
        return np.ascontiguousarray(values), np.arange(count), periodic
    cuts = np.ones(len(shape), int)
    while cuts.prod() < fewest:
        cuts[np.argmax(shape / cuts)] *= 2
    sides = shape // cuts
    if np.any(sides[cuts > 1] < smallest):
        raise InputError(
            f"Too little data: {count} snapshot(s) of shape {tuple(shape.tolist())}. Give at least "
            f"{FEW}, or larger ones. The first axis of the array must count the snapshots."
        )
    corners = (np.array(index) * sides for index in np.ndindex(*cuts))
    cut = [values[(slice(None), *map(slice, corner, corner + sides))] for corner in corners]
    wraps = tuple(bool(flag and each == 1) for flag, each in zip(periodic, cuts, strict=True))
    return np.concatenate(cut), np.repeat(np.arange(len(cut)), count), wraps


def cut_region(
    values: np.ndarray, mask: np.ndarray, periodic: tuple[bool, ...]
) -> tuple[np.ndarray, np.ndarray, tuple[bool, ...], np.ndarray, tuple[int, ...]]:
    """As `cut_tiles`, then the masks of the tiles, and the shape of the box that they are from.

    Tiles are cut from the box about the region, and those that are nearly empty are left out.
    """
    if len(values) >= FEW:
        return *cut_tiles(values, periodic, 4), mask[None], mask.shape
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

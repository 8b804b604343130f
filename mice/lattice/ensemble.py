"""Lattice snapshots, made ready for an estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mice.errors import InputError
from mice.lattice.sites import Sites
from mice.lattice.symmetry import Symmetries
from mice.statistics.measurement import group_mean
from mice.statistics.splits import FEW, Splits


@dataclass(frozen=True)
class Box:
    """The system whose entropy is wanted, and the units to give it in.

    An entropy per site s is reported as (s − offset) × scale, and lies between the two `limits`.
    `conserved` is about how much a conservation law takes from it, unseen by small blocks.
    """

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    offset: float = 0.0
    scale: float = 1.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    conserved: float = 0.0

    def report(self, entropy: float) -> float:
        return float(np.clip((entropy - self.offset) * self.scale, *self.limits))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Coded pieces of data: whole snapshots or, if those are few, tiles of them.

    Attributes:
        values: Shape (pieces, *sides).
        wraps: Whether a piece is periodic along each axis.
        log_jacobian: Per piece, the entropy per site that the coding took out.
    """

    values: np.ndarray
    wraps: tuple[bool, ...]
    log_jacobian: np.ndarray
    sites: Sites
    symmetries: Symmetries
    splits: Splits
    box: Box

    @property
    def sides(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    def binned(self, bins: int, tails: bool = False) -> tuple["Ensemble", float]:
        """With states for sites, and ln(bin size), which restores a differential entropy."""
        coded = self.sites.binned(self.values, bins, tails)
        return replace(self, values=coded.values, sites=coded.sites), float(coded.log_jacobian[0])

    def coding(self, pieces: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of `log_jacobian` over some pieces, and each group's influence on it."""
        group, groups = self.splits.group[pieces], self.splits.groups
        sums = np.bincount(group, self.log_jacobian[pieces], groups)
        return group_mean(sums, np.bincount(group, minlength=groups))


def cut_pieces(
    values: np.ndarray, periodic: tuple[bool, ...], smallest: int
) -> tuple[np.ndarray, np.ndarray, tuple[bool, ...]]:
    """The pieces, their families, and their boundaries.

    A few snapshots are cut into tiles. One tile at all times is a family, since the snapshots may
    well be correlated.
    """
    count, shape = len(values), np.array(values.shape[1:])
    if count >= FEW:
        return np.ascontiguousarray(values), np.arange(count), periodic
    cuts = np.ones(len(shape), int)
    while cuts.prod() < FEW:
        cuts[np.argmax(shape / cuts)] *= 2
    sides = shape // cuts
    if np.any(sides[cuts > 1] < smallest):
        raise InputError(
            f"Too little data: {count} snapshot(s) of shape {tuple(shape.tolist())}. Give at least "
            f"{FEW}, or larger ones. The first axis of the array must count the snapshots."
        )
    corners = (np.array(index) * sides for index in np.ndindex(*cuts))
    tiles = [values[(slice(None), *map(slice, corner, corner + sides))] for corner in corners]
    wraps = tuple(bool(flag and cut == 1) for flag, cut in zip(periodic, cuts, strict=True))
    return np.concatenate(tiles), np.repeat(np.arange(len(tiles)), count), wraps

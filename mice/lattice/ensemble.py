"""Lattice snapshots, made ready for an estimator."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mice.checks import require_choice
from mice.errors import InputError
from mice.estimate import Findings
from mice.lattice.boundaries import resolve_boundaries
from mice.lattice.coding import Coded, code_angles, code_labels, code_reals
from mice.lattice.diagnostics import (
    check_symmetries,
    check_uniformity,
    check_vectors,
    conservation_deficit,
    distinct_snapshots,
)
from mice.lattice.kinds import TURN, detect_angle_unit, detect_kind
from mice.lattice.sites.base import Sites, neighbour_correlations
from mice.lattice.symmetry import Symmetries, symmetry_names
from mice.settings import Split
from mice.snapshots import MAX_SITES, Snapshots, require_finite
from mice.statistics.measurement import group_mean
from mice.statistics.memory import Memory, lattice_memory
from mice.statistics.splits import FEW, Splits, make_splits

__all__ = ["Box", "Ensemble", "as_array", "cut_pieces", "prepare_lattice"]

MIN_SITES = 500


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

    def coding(self, pieces: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of `log_jacobian` over some pieces, and each group's influence on it."""
        group, groups = self.splits.group[pieces], self.splits.groups
        sums = np.bincount(group, self.log_jacobian[pieces], groups)
        return group_mean(sums, np.bincount(group, minlength=groups))


def as_array(data: Any, name: str) -> np.ndarray:
    """A NumPy view of an array, a tensor or nested lists."""
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        raise InputError(f"Some of the {name} are masked. Crop to a region that is complete.")
    if hasattr(data, "detach"):
        data = data.detach().cpu()
        data = (data.float() if "bfloat" in str(data.dtype) else data).numpy()
    try:
        return np.asarray(data)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The {name} do not form one array: all must have one shape.") from error


def prepare_lattice(snapshots: Snapshots, split: Split, seed: int, findings: Findings) -> Ensemble:
    values = _checked(snapshots)
    names = symmetry_names(snapshots.symmetries)
    findings.notes.append(
        f"{len(values)} snapshot(s) of {' x '.join(map(str, values.shape[1:]))} sites."
    )
    check_vectors(values, findings)
    coded = _code(values, snapshots, names, findings, seed)
    keep = distinct_snapshots(values, coded.kind == "discrete", findings)
    if not keep.all():
        coded = Coded(coded.values[keep], coded.kind, coded.states, coded.log_jacobian[keep])
    periodic = resolve_boundaries(coded.values, coded.kind, snapshots.periodic, findings)
    check_uniformity(coded, findings)
    check_symmetries(coded, names, findings)

    count, shape = len(coded.values), values.shape[1:]
    pieces, family, wraps = cut_pieces(coded.values, periodic, smallest=4)
    memory = lattice_memory(coded.values, coded.kind) if count >= FEW else Memory()
    splits = make_splits(family, memory, count, pieces.size, split, findings)
    invariant = "rotation" in names or ("flip" in names and coded.states == 2)
    correlations = neighbour_correlations(pieces[splits.train[:4096]], coded.kind, coded.states)
    limits = (0.0, math.log(coded.states)) if coded.kind == "discrete" else (-math.inf, math.inf)
    return Ensemble(
        pieces,
        wraps,
        np.tile(coded.log_jacobian, len(pieces) // count),
        Sites(coded.kind, coded.states, invariant, correlations),
        Symmetries.generate(names, pieces.shape[1:], wraps),
        splits,
        Box(shape, periodic, limits=limits, conserved=conservation_deficit(coded, findings)),
    )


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


def _checked(snapshots: Snapshots) -> np.ndarray:
    values = as_array(snapshots.values, "snapshots")
    if not 2 <= values.ndim <= 4 or values.size == 0 or values[0].size < 2:
        raise InputError(
            f"The snapshots have shape {values.shape}; give (snapshots, *lattice), with 1 to 3 "
            "lattice axes and at least two sites."
        )
    if values.dtype.kind not in "biufUS":
        raise InputError(f"The snapshots hold {values.dtype}; give real numbers or text labels.")
    if not MIN_SITES <= values.size <= MAX_SITES:
        amount = "Too little" if values.size < MIN_SITES else "Too much"
        raise InputError(
            f"{amount} data: {values.size:,} sites in all. Give {MIN_SITES} to {MAX_SITES:,}."
        )
    require_finite(values)
    for name, labels in snapshots.labels.items():
        if len(distinct := np.unique(labels)) > 1:
            raise InputError(
                f"The snapshots have {len(distinct)} different values of the label {name!r}, from "
                f"{distinct[0]} to {distinct[-1]}. Load one with select={{{name!r}: ...}}."
            )
    return values


def _code(
    values: np.ndarray, snapshots: Snapshots, names: set[str], findings: Findings, seed: int
) -> Coded:
    kind, unit = snapshots.kind, snapshots.angle_unit
    require_choice("kind", kind, ("auto", "discrete", "angle", "real"))
    require_choice("angle_unit", unit, ("auto", *TURN))
    if kind == "auto":
        kind = detect_kind(values) if unit == "auto" else "angle"
        findings.notes.append(f"Kind detected: {kind}.")
        if kind == "real" and -180 <= values.min() < values.max() - 7 <= 353:
            findings.notes.append("If the values are angles in degrees, give angle_unit=degrees.")
    if kind == "discrete":
        return code_labels(values)
    if values.dtype.kind in "bUS":
        raise InputError(f"The sites hold labels, which cannot be {kind}. Give kind=discrete.")
    if kind == "real":
        if "rotation" in names:
            raise InputError("A real field has no rotation symmetry. For angles, give kind=angle.")
        return code_reals(values, names, findings, seed)
    if unit == "auto":
        unit = detect_angle_unit(values)
        findings.notes.append(f"The angles are read as {unit}; angle_unit changes that.")
    return code_angles(values, unit, names, findings, seed)

"""From a user's snapshots to an ensemble, in one pass."""

from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.estimate import Findings
from mice.lattice.boundaries import resolve_boundaries
from mice.lattice.diagnostics import (
    check_symmetries,
    check_uniformity,
    check_vectors,
    conservation_deficit,
    without_duplicates,
)
from mice.lattice.ensemble import Box, Ensemble, cut_pieces
from mice.lattice.sites import Coded, Sites, code_sites, spread_sample
from mice.lattice.symmetry import Symmetries, symmetry_names
from mice.settings import Split
from mice.snapshots import MAX_SITES, Snapshots, as_array, parts, require_finite
from mice.statistics.memory import Memory, memory_of
from mice.statistics.splits import FEW, make_splits

MIN_SITES = 500


def prepare_lattice(snapshots: Snapshots, split: Split, seed: int, findings: Findings) -> Ensemble:
    values, names = _checked(snapshots, findings), symmetry_names(snapshots.symmetries)
    coded = code_sites(values, snapshots.kind, snapshots.angle_unit, names, seed, findings)
    coded = without_duplicates(values, coded, findings)
    periodic = resolve_boundaries(coded, snapshots.periodic, findings)
    check_uniformity(coded, findings)
    check_symmetries(coded, names, findings)
    pieces, family, wraps = cut_pieces(coded.values, periodic, smallest=4)
    splits = make_splits(family, _memory(coded), len(coded.values), pieces.size, split, findings)
    conserved = conservation_deficit(coded, findings)
    return Ensemble(
        pieces,
        wraps,
        np.tile(coded.log_jacobian, len(pieces) // len(coded.values)),
        _with_correlations(coded.sites, pieces[splits.train[:4096]]),
        Symmetries.generate(names, pieces.shape[1:], wraps),
        splits,
        Box(coded.values.shape[1:], periodic, limits=coded.sites.limits, conserved=conserved),
    )


def _checked(snapshots: Snapshots, findings: Findings) -> np.ndarray:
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
    check_vectors(values)
    findings.notes.append(
        f"{len(values)} snapshot(s) of {' x '.join(map(str, values.shape[1:]))} sites."
    )
    return values


def _memory(coded: Coded) -> Memory:
    """From an energy-like series, and the overlap of sites and of bonds between snapshots."""
    values, sites = coded.values, coded.sites
    if len(values) < FEW:
        return Memory()
    axis = int(np.argmax(values.shape[1:]))
    runs = (sites.bonds(values[part], axis) for part in parts(values))
    energy = np.concatenate([run.reshape(len(run), -1).mean(axis=1, dtype=float) for run in runs])
    lines = np.moveaxis(values, axis + 1, -1)[..., :256]
    line = lines[(slice(None), *(side // 2 for side in lines.shape[1:-1]))]
    patterns = [sites.features(line), sites.bonds(line, 0)]
    return memory_of(energy, [each - each.mean(axis=1, keepdims=True) for each in patterns])


def _with_correlations(sites: Sites, pieces: np.ndarray) -> Sites:
    sample = spread_sample(pieces)
    sides = enumerate(sample.shape[1:])
    found = [sites.correlation(sample, axis) if side > 1 else 0.0 for axis, side in sides]
    return replace(sites, correlations=tuple(found))

"""A lattice's geometry: which places are sites, which are neighbours, and which axes wrap."""

import itertools
from typing import Any

import numpy as np

from mice.errors import InputError, is_auto
from mice.findings import Findings
from mice.lattice.ensemble import Flags
from mice.lattice.sites import Coded
from mice.snapshots import as_array, declared_boundaries, parts

MOST_UNITS = 256  # A line of up to so many sites may be a list of units, in any order.
FEWEST_TO_SEE = 8  # In fewer snapshots a place may keep its value by chance.


def find_mask(values: np.ndarray, lattice: tuple[int, ...], declared: Any) -> np.ndarray:
    """True at the sites. The values may have further axes after those of the lattice."""
    if is_auto(declared):
        mask = ~_empty_places(values.reshape(len(values), np.prod(lattice), -1)).reshape(lattice)
    else:
        mask = np.ones(lattice, bool) if declared is None else as_array(declared, "mask's rows")
    if mask.shape != lattice or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        remedy = f"Give auto, or a boolean array of shape {lattice} that is true at the sites."
        raise InputError(f"The mask has shape {mask.shape} and holds {mask.dtype}. {remedy}")
    if np.count_nonzero(mask) < 2:
        raise InputError("Fewer than two places are sites. The mask must be true at the sites.")
    return mask.astype(bool)


def _empty_places(values: np.ndarray) -> np.ndarray:
    """Of (n, places, components): void throughout, or fixed at what no varying place takes."""
    empty = _is_void(values[0]) if values.dtype.kind == "f" else np.zeros(values.shape[1], bool)
    fixed = ~empty & (len(values) >= FEWEST_TO_SEE)
    for part in parts(values):
        fixed[fixed] = (values[part, fixed] == values[0, fixed]).all(axis=(0, 2))
        if empty.any():
            empty[empty] = _is_void(values[part, empty]).all(axis=0)
    varying = ~fixed & ~empty
    if not (fixed.any() and varying.any()):
        return empty
    unseen = _entries(values[0, fixed])
    for part in parts(values):
        if len(unseen):
            unseen = unseen[~np.isin(unseen, _entries(values[part, varying]))]
    return empty | (fixed & np.isin(_entries(values[0]), unseen))


def _is_void(values: np.ndarray) -> np.ndarray:
    """NaN, or a vector of no length."""
    void = np.isnan(values).any(axis=-1)
    return void | ~values.any(axis=-1) if values.shape[-1] > 1 else void


def _entries(values: np.ndarray) -> np.ndarray:
    """One number for each run of components, which differs where they do."""
    count = values.shape[-1]
    return values[..., 0] if count == 1 else (values * np.pi ** np.arange(count)).sum(axis=-1)


def on_grid(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The sites (n, sites) at their places, with zeros between."""
    grid = np.zeros((len(values), *mask.shape), values.dtype)
    grid[:, mask] = values
    return grid


def neighbours(mask: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each of the shortest steps that often join two sites: both ends, as flat indices.

    They are as many as span the lattice, or more on a short line, which may be a list of units.
    No step crosses an edge of the grid.
    """
    index = np.where(mask, np.arange(mask.size).reshape(mask.shape), -1)
    listed = mask.ndim == 1 and mask.size <= MOST_UNITS
    reach = [min(side - 1, 8 if listed else 2) for side in mask.shape]
    grid = itertools.product(*(range(-r, r + 1) for r in reach))
    steps = sorted((s for s in grid if s > (0,) * mask.ndim), key=lambda s: np.dot(s, s))
    found, taken = [], [(0,) * mask.ndim]
    for _, shell in itertools.groupby(steps, key=lambda s: np.dot(s, s)):
        if not listed and np.linalg.matrix_rank(np.array(taken)) >= np.count_nonzero(reach):
            break
        for step in shell:
            here, there = bond_ends(index, step)
            both = (here >= 0) & (there >= 0)
            if both.sum() >= max(1, mask.sum() / 16):
                found.append((here[both], there[both]))
                taken.append(step)
    return found


def bond_ends(values: np.ndarray, step: Any) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of each bond that makes this step along the last axes, and crosses no edge."""
    here = [slice(max(-s, 0), -s if s > 0 else None) for s in step]
    there = [slice(max(s, 0), s if s < 0 else None) for s in step]
    return values[..., *here], values[..., *there]


def resolve_boundaries(coded: Coded, periodic: object, findings: Findings) -> tuple[Flags, Flags]:
    """Which axes are periodic, as declared or as pairs of sites show, and which are undecided."""
    seen = [_edges(coded, axis) for axis in range(coded.values.ndim - 1)]
    if not is_auto(periodic):
        flags = declared_boundaries(periodic, len(seen))
        if wrong := [axis for axis, flag in enumerate(flags) if flag and seen[axis] == "open"]:
            cause = f"Axis {wrong[0]} is declared periodic, but its opposite edges are less alike"
            findings.warn("not_periodic", f"{cause} than neighbours. Check the setting periodic.")
        return flags, ()
    note = "Boundaries detected: " + ", ".join(seen) + "."
    if "undecided" in seen:
        note += " The result allows for an undecided axis to be either. Give periodic if known."
    findings.note("boundaries", note)
    return tuple(each == "periodic" for each in seen), tuple(each == "undecided" for each in seen)


def possible_boundaries(
    mask: np.ndarray, periodic: object, whole: bool, findings: Findings
) -> Flags:
    """For a region or for sites that differ, whose bonds across an edge may average to nothing.

    The chain's bound holds for any boundaries, and it learns to ignore what lies across an open
    one. So in `whole` snapshots, each axis counts as periodic if sites lie by both its ends.
    """
    if not is_auto(periodic):
        return declared_boundaries(periodic, mask.ndim)
    layers = (np.moveaxis(mask, axis, 0) for axis in range(mask.ndim))
    flags = tuple(bool(whole and len(e) > 2 and e[:2].any() and e[-2:].any()) for e in layers)
    if any(flags):
        findings.note("boundaries", "Boundaries: the chain allows for both open and periodic ones.")
    return flags


def _edges(coded: Coded, axis: int) -> str:
    """Compare opposite edges with neighbouring layers, and with layers half the box apart."""
    values, side = coded.values, coded.values.shape[axis + 1]
    lines = np.moveaxis(values[:: max(1, values.size // 2**23)], axis + 1, -1).reshape(-1, side)
    if side < 4 or len(lines) < 16:
        return "undecided"

    def similarity(lag: int) -> np.ndarray:
        pairs = ((lines[part, lag:], lines[part, :-lag]) for part in parts(lines))
        return np.concatenate([coded.sites.similarity(*pair).mean(1) for pair in pairs])

    # Odd, as the lags 1 and side − 1 are in a checkerboard.
    edge, near, far = similarity(side - 1), similarity(1), similarity(min(side // 2 | 1, side - 1))
    runs = [run.mean(dtype=np.float64) for run in np.array_split(edge - near, min(32, len(lines)))]
    error = max(np.std(runs, ddof=1) / np.sqrt(len(runs)), 1 / len(lines))
    from_near = abs(np.mean(runs)) / error
    from_far = abs((edge - far).mean(dtype=np.float64)) / error
    if from_near > 5 or from_near**2 - from_far**2 > 12:
        return "open"
    return "periodic" if from_far**2 - from_near**2 > 9 else "undecided"

"""Which places of the grid are sites, and which of those are neighbours."""

import itertools
from typing import Any

import numpy as np

from mice.checks import is_auto
from mice.errors import InputError
from mice.snapshots import as_array, parts

MOST_UNITS = 256
"""A line of up to so many sites may be a list of units, in any order."""

FEWEST_TO_SEE = 8
"""In fewer snapshots a place may keep its value by chance."""


def find_mask(values: np.ndarray, lattice: tuple[int, ...], declared: Any) -> np.ndarray:
    """True at the sites. The values may have further axes after those of the lattice."""
    if is_auto(declared):
        mask = ~_empty_places(values.reshape(len(values), np.prod(lattice), -1)).reshape(lattice)
    else:
        mask = np.ones(lattice, bool) if declared is None else as_array(declared, "mask's rows")
    if mask.shape != lattice or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"The mask has shape {mask.shape} and holds {mask.dtype}. Give auto, or a boolean "
            f"array of shape {lattice} that is true at the sites."
        )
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
            here, there = (
                index[tuple(slice(max(-s, 0), -s if s > 0 else None) for s in each)]
                for each in (step, np.negative(step))
            )
            both = (here >= 0) & (there >= 0)
            if both.sum() >= max(1, mask.sum() / 16):
                found.append((here[both], there[both]))
                taken.append(step)
    return found

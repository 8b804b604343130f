"""What one site holds, and how alike neighbouring sites are."""

from dataclasses import dataclass

import numpy as np

from mice.lattice.kinds import spread_sample

__all__ = ["Sites", "bonds", "neighbour_correlations", "similarity", "site_features"]


@dataclass(frozen=True)
class Sites:
    """All that a network is told about the data before it trains.

    Attributes:
        kind: "discrete" (states 0, 1, ...), "angle" (radians) or "real" (standardised).
        states: The number of states, for discrete data.
        invariant: Whether the declared symmetry maps any value of a site to any other.
        correlations: Of nearest neighbours along each axis, from −1 to 1.
        occupancy: For a raster of particles, how many of each species a state stands for.
        spacing: For a raster, the mean distance between particles, in pixels.
    """

    kind: str
    states: int
    invariant: bool
    correlations: tuple[float, ...]
    occupancy: tuple[tuple[int, ...], ...] | None = None
    spacing: float | None = None


def similarity(first: np.ndarray, second: np.ndarray, kind: str) -> np.ndarray:
    """How alike two sites are: 1 if they are equal, less if not."""
    if kind == "discrete":
        return (first == second).astype(np.float32)
    return np.cos(first - second) if kind == "angle" else 1 - (first - second) ** 2 / 2


def bonds(values: np.ndarray, kind: str, axis: int) -> np.ndarray:
    """The similarity of each pair of neighbours along a lattice axis."""
    lines = np.moveaxis(values, axis + 1, -1)
    return np.moveaxis(similarity(lines[..., 1:], lines[..., :-1], kind), -1, axis + 1)


def site_features(values: np.ndarray, kind: str) -> np.ndarray:
    """The sites as numbers that can be averaged: complex ones, for angles."""
    return np.exp(1j * values).astype(np.complex64) if kind == "angle" else values.astype("f4")


def neighbour_correlations(values: np.ndarray, kind: str, states: int) -> tuple[float, ...]:
    sample = spread_sample(values)
    chance = 1 / max(states, 2) if kind == "discrete" else 0.0
    return tuple(
        (float(bonds(sample, kind, axis).mean()) - chance) / (1 - chance) if side > 1 else 0.0
        for axis, side in enumerate(sample.shape[1:])
    )

"""Tabulated pair and triplet interactions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

STEPS = 1024  # Of each table in r.

RADIAL, POWERS = 5, 6
"""A triplet's energy is Σ w B_n(r₁) B_m(r₂) cos^l θ, over so many radial functions and powers l."""

PADDED = 32  # RADIAL × POWERS, padded to fill whole vectors.


class Potential(NamedTuple):
    """In units of kT and in single precision. Tables hold a value, and its rise to the next.

    Attributes:
        energies, forces: u(r) and −u'(r)/r up to `cutoff`, (species, species, STEPS + 1, 2).
        radial: B(r) and B'(r) up to `bond_cutoff`, (STEPS + 2, 2, RADIAL).
        weights: w, as (centre's species, first bond's, second bond's, RADIAL × PADDED). Axes of
            bonds that have length 1 stand for all species. It is empty without triplets.
    """

    energies: np.ndarray
    forces: np.ndarray
    cutoff: float
    radial: np.ndarray = np.zeros((STEPS + 2, 2, RADIAL), np.float32)
    weights: np.ndarray = np.zeros((0, 0, 0, 0), np.float32)
    bond_cutoff: float = 1.0


def tabulate(pairs: Callable[[np.ndarray], Sequence[np.ndarray]], cutoff: float) -> Potential:
    """From a function that gives u and u' at distances (n,), each as (species, species, n)."""
    r = np.maximum(np.linspace(0, cutoff, STEPS + 1), cutoff / STEPS / 2)
    energy, slope = pairs(r)

    def table(values: np.ndarray) -> np.ndarray:
        values = values * (r < cutoff)
        return np.stack([values, np.diff(values, append=0)], -1).astype(np.float32)

    return Potential(table(energy), table(-slope / r), float(cutoff))


def scaled(potential: Potential, factor: float) -> Potential:
    return blend(potential, 0, potential, factor)


def blend(first: Potential, weight: float, second: Potential, other: float) -> Potential:
    """weight × first + other × second. Only the second may have triplets."""
    a, b = np.float32(weight), np.float32(other)
    energies = a * first.energies + b * second.energies
    forces = a * first.forces + b * second.forces
    return second._replace(energies=energies, forces=forces, weights=b * second.weights)

"""Tabulated pair and triplet interactions, and their forces."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mice.kernels import kernel, leaf
from mice.particles.lanes import push_apart

STEPS, SQUARES = 1024, 16384
"""Of each table in r, and of that in r²."""

BUMPS, POWERS = 5, 6
"""A triplet's energy is Σ w B_n(r₁) B_m(r₂) cos^l θ, over so many bumps B and powers l."""

TERMS = 32
"""BUMPS × POWERS, padded to fill whole vectors."""

LANES, MOST_ARMS = 16, 64
ONE = np.float32(1)


class Potential(NamedTuple):
    """In units of kT and in single precision. Tables hold a value, and its rise to the next.

    Attributes:
        energies, forces: u(r) and −u'(r)/r up to `cutoff`, (species, species, STEPS + 1, 2).
        bumps: B(r) and B'(r) up to `arm`, (STEPS + 2, 2, BUMPS).
        weights: w, as (centre's species, first arm's, second arm's, BUMPS × TERMS). Axes of arms
            that have length 1 stand for all species. It is empty without triplets.
    """

    energies: np.ndarray
    forces: np.ndarray
    cutoff: float
    bumps: np.ndarray
    weights: np.ndarray
    arm: float


def tabulate(
    pairs: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], cutoff: float
) -> Potential:
    """From a function that gives u and u' at distances (n,), each as (species, species, n)."""
    r = np.maximum(np.linspace(0, cutoff, STEPS + 1), cutoff / STEPS / 2)
    energy, slope = pairs(r)

    def table(values: np.ndarray) -> np.ndarray:
        values = values * (r < cutoff)
        return np.stack([values, np.diff(values, append=0)], -1).astype(np.float32)

    bumps, none = np.zeros((STEPS + 2, 2, BUMPS), np.float32), np.zeros((0, 0, 0, 0), np.float32)
    return Potential(table(energy), table(-slope / r), float(cutoff), bumps, none, 1.0)


def scaled(potential: Potential, factor: float) -> Potential:
    return blend(potential, 0, potential, factor)


def blend(first: Potential, weight: float, second: Potential, other: float) -> Potential:
    """weight × first + other × second. Only the second may have triplets."""
    a, b = np.float32(weight), np.float32(other)
    return second._replace(
        energies=a * first.energies + b * second.energies,
        forces=a * first.forces + b * second.forces,
        weights=b * second.weights,
    )


def force_table(potential: Potential, reach: float) -> np.ndarray:
    """−u'(r)/r at even steps of r² up to reach², (species, species × SQUARES).

    They are so fine that the nearest serves, with no square root.
    """
    place = np.sqrt((np.arange(SQUARES) + 0.5) / SQUARES) * reach * STEPS / potential.cutoff
    rest, step = np.modf(np.minimum(place, STEPS).astype(np.float32))
    value, rise = (potential.forces[..., k].take(step.astype(int), -1) for k in (0, 1))
    return (value + rest * rise).reshape(len(value), -1)


@leaf
def pair_forces(
    table: np.ndarray,
    reach: float,
    points: np.ndarray,
    kinds: np.ndarray,
    home: np.ndarray,
    starts: np.ndarray,
    found: np.ndarray,
    forces: np.ndarray,
) -> None:
    """Adds the forces of a half list, whose pairs lie within the table's reach, to `forces`.

    A point has a fourth coordinate, √species × reach, which leads to its part of the table.
    """
    scale = SQUARES / reach**2
    for i in range(len(home)):
        own, others = home[i], found[starts[i] : starts[i + 1]]
        row = table[kinds[own]]
        push_apart(points, forces, row, scale, own, others)  # type: ignore[call-arg]


@kernel
def pair_energies(
    potential: Potential,
    points: np.ndarray,
    kinds: np.ndarray,
    home: np.ndarray,
    starts: np.ndarray,
    found: np.ndarray,
) -> np.ndarray:
    """The sum over each centre's run of the list."""
    scale, last = np.float32(STEPS / potential.cutoff), np.float32(STEPS)
    energies = np.zeros(len(home))
    for i in range(len(home)):
        own, total = np.uint32(home[i]), np.float32(0)
        x, y, z, table = (
            points[own, 0],
            points[own, 1],
            points[own, 2],
            potential.energies[kinds[own]],
        )
        for k in range(starts[i], starts[i + 1]):
            n = found[np.uint64(k)]
            dx, dy, dz = x - points[n, 0], y - points[n, 1], z - points[n, 2]
            place = min(np.sqrt(dx * dx + dy * dy + dz * dz) * scale, last)
            step = np.uint32(place)
            total += table[kinds[n], step, 0] + table[kinds[n], step, 1] * (
                place - np.float32(step)
            )
        energies[i] = total
    return energies


@leaf
def _arm_sums(
    mixed: np.ndarray, arms: np.ndarray, bumps: np.ndarray, j: int, first: int
) -> tuple[np.float32, ...]:
    """Over LANES other arms k: F, ∂F/∂r_j, c ∂F/∂c, and ∂F/∂c times the direction of k.

    Every loop has a fixed length, so that the lanes become vector instructions.
    """
    energy = radial = along = x = y = z = np.float32(0)
    ux, uy, uz = arms[0, j], arms[1, j], arms[2, j]
    for lane in range(LANES):
        k = np.uint64(first + lane)
        c = ux * arms[0, k] + uy * arms[1, k] + uz * arms[2, k]
        value = slope = turn = np.float32(0)
        for power in range(POWERS - 1, -1, -1):
            turn, value, slope = turn * c + value, value * c, slope * c
            for m in range(BUMPS):
                value += mixed[m * POWERS + power] * bumps[np.uint64(m * MOST_ARMS) + k]
                slope += mixed[TERMS + m * POWERS + power] * bumps[np.uint64(m * MOST_ARMS) + k]
        other = np.float32(first + lane != j)
        energy, radial, turn = energy + other * value, radial + other * slope, other * turn
        along += turn * c
        x, y, z = x + turn * arms[0, k], y + turn * arms[1, k], z + turn * arms[2, k]
    return energy, radial, along, x, y, z


@kernel
def triplet_forces(
    potential: Potential,
    points: np.ndarray,
    kinds: np.ndarray,
    home: np.ndarray,
    starts: np.ndarray,
    found: np.ndarray,
    forces: np.ndarray,
) -> np.ndarray:
    """Adds the forces of a full list, and returns the energy of the triplets about each centre."""
    work = (
        np.zeros((4, MOST_ARMS), np.float32),
        np.empty(MOST_ARMS, np.uint32),
        np.zeros((potential.weights.shape[1], BUMPS * MOST_ARMS), np.float32),
        np.empty((MOST_ARMS, 2, BUMPS), np.float32),
        np.empty(2 * TERMS, np.float32),
    )
    energies = np.zeros(len(home))
    _triplets(potential, points, kinds, home, starts, found, forces, work, energies)
    return energies


@leaf
def _triplets(
    potential: Potential,
    points: np.ndarray,
    kinds: np.ndarray,
    home: np.ndarray,
    starts: np.ndarray,
    found: np.ndarray,
    forces: np.ndarray,
    work: tuple[np.ndarray, ...],
    energies: np.ndarray,
) -> None:
    weights, table, channels = potential.weights, potential.bumps, potential.weights.shape[1]
    arms, index, bumps, own_bumps, mixed = work
    scale, limit = np.float32(STEPS / potential.arm), np.float32(potential.arm**2)
    for i in range(len(home)):
        own, count = np.uint32(home[i]), np.uint32(0)
        for k in range(starts[i], starts[i + 1]):
            n = found[np.uint64(k)]
            dx, dy = points[n, 0] - points[own, 0], points[n, 1] - points[own, 1]
            dz = points[n, 2] - points[own, 2]
            square = dx * dx + dy * dy + dz * dz + np.float32(1e-12)
            arms[0, count], arms[1, count], arms[2, count], arms[3, count] = dx, dy, dz, square
            index[count] = n
            count = np.uint32(count + ((square < limit) & (count < MOST_ARMS - 1)))
        for channel in range(channels):
            for k in range(BUMPS * MOST_ARMS):
                bumps[channel, k] = 0
        for j in range(count):
            r = np.sqrt(arms[3, j])
            arms[3, j], step = ONE / r, np.uint32(r * scale)
            for a in range(3):
                arms[a, j] *= arms[3, j]
            rest, channel = r * scale - np.float32(step), min(kinds[index[j]], channels - 1)
            for m in range(BUMPS):
                for order in range(2):
                    low, high = table[step, order, m], table[step + 1, order, m]
                    own_bumps[j, order, m] = low + rest * (high - low)
                bumps[channel, m * MOST_ARMS + j] = own_bumps[j, 0, m]
        for j in range(count):
            n = index[j]
            for channel in range(channels):
                _mix(weights[kinds[own], min(kinds[n], channels - 1), channel], own_bumps[j], mixed)
                for first in range(0, count, LANES):
                    energy, radial, along, x, y, z = _arm_sums(
                        mixed, arms, bumps[channel], j, first
                    )
                    energies[i] += energy / 2
                    for a, across in enumerate((x, y, z)):
                        pull = radial * arms[a, j] + (across - along * arms[a, j]) * arms[3, j]
                        forces[n, a] -= pull
                        forces[own, a] += pull


@leaf
def _mix(weights: np.ndarray, bumps: np.ndarray, mixed: np.ndarray) -> None:
    """Σ_n w B_n, and then Σ_n w B'_n, for one arm."""
    for order in range(2):
        b0, b1, b2, b3, b4 = bumps[order]
        for k in range(TERMS):
            total = b0 * weights[k] + b1 * weights[TERMS + k] + b2 * weights[2 * TERMS + k]
            mixed[order * TERMS + k] = (
                total + b3 * weights[3 * TERMS + k] + b4 * weights[4 * TERMS + k]
            )

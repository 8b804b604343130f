"""Harmonic disks in a periodic square: U = ½ Σ (1 − r/σ)² over the pairs closer than σ.

σ is the mean of the two diameters. Positions have shape (particles, 2).
"""

import math
from typing import NamedTuple

import numpy as np

from mice.kernels import kernel, summing_kernel


class Pairs(NamedTuple):
    """A neighbour list. Pair p is at separation positions[i] − positions[j] + shifts[p].

    Attributes:
        indices: (i, j), shape (2, pairs).
        shifts: To the nearest periodic image, shape (pairs, 2).
        inverse_ranges: 1/σ, shape (pairs,).
    """

    indices: np.ndarray
    shifts: np.ndarray
    inverse_ranges: np.ndarray


@kernel
def find_pairs(positions: np.ndarray, diameters: np.ndarray, box: float, skin: float) -> Pairs:
    """The pairs closer than σ + skin. The box must be at least three times that wide."""
    count = len(positions)
    side = max(3, min(int(box / (diameters.max() + skin)), int(math.sqrt(count)) + 1))
    cells = np.floor(positions * (side / box)).astype(np.int64) % side
    latest = np.full((side, side), -1)
    earlier = np.empty(count, np.int64)
    found = []
    for i in range(count):
        for row in range(cells[i, 0] - 1, cells[i, 0] + 2):
            for column in range(cells[i, 1] - 1, cells[i, 1] + 2):
                j = latest[row if row < side else 0, column if column < side else 0]
                while j >= 0:
                    x, y = positions[i, 0] - positions[j, 0], positions[i, 1] - positions[j, 1]
                    shift_x, shift_y = -box * np.rint(x / box), -box * np.rint(y / box)
                    reach = (diameters[i] + diameters[j]) / 2 + skin
                    if (x + shift_x) ** 2 + (y + shift_y) ** 2 < reach**2:
                        found.append((i, j, shift_x, shift_y))
                    j = earlier[j]
        earlier[i] = latest[cells[i, 0], cells[i, 1]]
        latest[cells[i, 0], cells[i, 1]] = i

    total = len(found)
    indices = np.empty((2, total), np.uint32)
    shifts, inverse = np.empty((total, 2)), np.empty(total)
    for p, (i, j, shift_x, shift_y) in enumerate(found):
        indices[0, p], indices[1, p] = i, j
        shifts[p, 0], shifts[p, 1] = shift_x, shift_y
        inverse[p] = 2 / (diameters[i] + diameters[j])
    return Pairs(indices, shifts, inverse)


@kernel
def compute_forces(positions: np.ndarray, pairs: Pairs, forces: np.ndarray) -> float:
    """Fill `forces` with −∇U, and return U."""
    indices, shifts, inverse_ranges = pairs
    first, second = indices[0], indices[1]
    # Gathering, arithmetic and scattering are separate loops, so that the middle one vectorises.
    vectors = np.empty(shifts.size)
    for p in range(len(first)):
        for k in range(2):
            vectors[2 * p + k] = positions[first[p], k] - positions[second[p], k]
    energy = _repel(vectors, shifts.reshape(-1), inverse_ranges)
    forces[:] = 0
    for p in range(len(first)):
        along_x, along_y = vectors[2 * p], vectors[2 * p + 1]
        i, j = first[p], second[p]
        forces[i, 0], forces[i, 1] = forces[i, 0] + along_x, forces[i, 1] + along_y
        forces[j, 0], forces[j, 1] = forces[j, 0] - along_x, forces[j, 1] - along_y
    return energy


@summing_kernel
def _repel(vectors: np.ndarray, shifts: np.ndarray, inverse_ranges: np.ndarray) -> float:
    """Replace each pair's separation by its force, and return U."""
    energy = 0.0
    for p in range(len(inverse_ranges)):
        x, y = vectors[2 * p] + shifts[2 * p], vectors[2 * p + 1] + shifts[2 * p + 1]
        distance = math.sqrt(x * x + y * y)
        overlap = 1 - distance * inverse_ranges[p]
        overlap = overlap if overlap > 0 else 0.0
        energy += overlap * overlap
        scale = overlap * inverse_ranges[p] / distance if distance > 0 else 0.0
        vectors[2 * p], vectors[2 * p + 1] = scale * x, scale * y
    return energy / 2


def mean_contacts(positions: np.ndarray, pairs: Pairs) -> float:
    """Contacts per disk, once the rattlers (those with under three) are removed again and again."""
    first, second = pairs.indices
    distances = np.linalg.norm(positions[first] - positions[second] + pairs.shifts, axis=1)
    contacts = pairs.indices.T[distances * pairs.inverse_ranges < 1]
    while len(contacts):
        held = np.bincount(contacts.ravel()) >= 3
        kept = held[contacts].all(axis=1)
        if kept.all():
            return 2 * len(contacts) / int(held.sum())
        contacts = contacts[kept]
    return 0.0

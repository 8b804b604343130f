"""Harmonic disks in a periodic square: U = ½ Σ (1 − r/σ)² over the pairs closer than σ.

σ is the mean of the two diameters, and positions have shape (particles, 2). U is minimised by FIRE,
the fast inertial relaxation engine.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from mice.kernels import kernel, summing_kernel
from mice.threads import stop_if_cancelled

NEGLIGIBLE_ENERGY = 1e-13
"""Per particle. A packing compressed by only 1e-6 beyond jamming has about this much."""

_BALANCE = 1e-4  # The net forces over the contact forces, in root mean square.
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.7  # The stiffest mode turns unstable near 0.8.
_FIRST_MIXING = 0.01  # The usual 0.1 damps the soft modes near jamming, and takes twice as long.
_PATIENCE = 5  # Downhill steps before the step grows.
_UPDATES_PER_CALL = 2 * 10**6


class Pairs(NamedTuple):
    """A neighbour list. Pair p is at separation positions[i] − positions[j] + shifts[p]."""

    indices: ndarray  # (i, j), shape (2, pairs)
    shifts: ndarray  # To the nearest periodic image, shape (pairs, 2)
    inverse_ranges: ndarray  # 1/σ


@kernel
def find_pairs(positions: ndarray, diameters: ndarray, box: float, skin: float) -> Pairs:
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
def compute_forces(positions: ndarray, pairs: Pairs, forces: ndarray) -> float:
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
def _repel(vectors: ndarray, shifts: ndarray, inverse_ranges: ndarray) -> float:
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


def quench(positions: ndarray, diameters: ndarray, box: float, most: int) -> tuple[float, bool]:
    """Move the `positions` down until the energy is negligible or the forces balance, in at `most`
    so many steps. Returns the energy per particle, and whether it has converged."""
    velocities, controls = np.zeros_like(positions), (_FIRST_STEP, _FIRST_MIXING, 0)
    chunk = max(100, _UPDATES_PER_CALL // len(positions))
    done, energy, converged = 0, math.inf, False
    while done < most and not converged:
        stop_if_cancelled()
        # Disks travel far at first. Later a thin skin leaves little but contacts in the list.
        skin, steps = (0.4, min(200, most)) if done == 0 else (0.1, min(chunk, most - done))
        disks = positions, diameters, box, skin
        energy, converged, controls = _descend(disks, velocities, controls, steps)
        done += steps
    return energy / len(positions), converged


@kernel
def _descend(disks: tuple, velocities: ndarray, controls: tuple, iterations: int) -> tuple:
    """Newtonian motion that is steered along the force, and halted whenever it goes uphill."""
    (positions, _, _, skin), (step, mixing, downhill) = disks, controls
    forces = np.empty_like(positions)
    x, v, f = positions.reshape(-1), velocities.reshape(-1), forces.reshape(-1)
    pairs, listed = find_pairs(*disks), x.copy()
    for _ in range(iterations):
        energy = compute_forces(positions, pairs, forces)
        power, force_squared, speed_squared = _products(v, f)
        if energy < NEGLIGIBLE_ENERGY * len(positions) or force_squared < 2 * energy * _BALANCE**2:
            return energy, True, (step, mixing, downhill)
        if power >= 0:
            downhill += 1
            if downhill > _PATIENCE:
                step, mixing = min(1.1 * step, _LONGEST_STEP), 0.99 * mixing
            keep, push = 1 - mixing, step + mixing * math.sqrt(speed_squared / force_squared)
        else:
            step, mixing, downhill = max(step / 2, 0.01), _FIRST_MIXING, 0
            keep, push = 0.0, step
        if _move(x, v, f, (keep, push, step), listed, skin):
            pairs, listed = find_pairs(*disks), x.copy()
    return compute_forces(positions, pairs, forces), False, (step, mixing, downhill)


@summing_kernel
def _products(v: ndarray, f: ndarray) -> tuple[float, float, float]:
    power = force_squared = speed_squared = 0.0
    for k in range(len(v)):
        power += f[k] * v[k]
        force_squared += f[k] * f[k]
        speed_squared += v[k] * v[k]
    return power, force_squared, speed_squared


@kernel
def _move(x: ndarray, v: ndarray, f: ndarray, weights: tuple, listed: ndarray, skin: float) -> bool:
    """Take a step. Returns whether a disk may be half a skin from where it was listed."""
    (keep, push, step), stale = weights, False
    for k in range(len(x)):
        v[k] = keep * v[k] + push * f[k]
        x[k] += step * v[k]
        stale |= abs(x[k] - listed[k]) > skin / math.sqrt(8)
    return stale


def mean_contacts(positions: ndarray, diameters: ndarray, box: float) -> float:
    """Contacts per disk, once the rattlers (those with under three) are removed again and again."""
    contacts = find_pairs(positions, diameters, box, 0.0).indices.T
    while len(contacts):
        held = np.bincount(contacts.ravel()) >= 3
        kept = held[contacts].all(axis=1)
        if kept.all():
            return 2 * len(contacts) / int(held.sum())
        contacts = contacts[kept]
    return 0.0

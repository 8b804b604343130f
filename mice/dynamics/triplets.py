"""The energies and forces of tabulated triplets: a centre, and its bonds to two neighbours."""

import numpy as np
from numpy import ndarray

from mice.dynamics.pairs import Listed
from mice.dynamics.potential import PADDED, POWERS, RADIAL, STEPS, Potential
from mice.kernels import leaf

SIMD, MOST_BONDS = 16, 64
ONE = np.float32(1)


@leaf
def _bond_sums(mixed: ndarray, bonds: ndarray, basis: ndarray, j: int, first: int) -> tuple:
    """Over SIMD other bonds k: F, ∂F/∂r_j, c ∂F/∂c, and ∂F/∂c times the direction of k.

    Every loop has a fixed length, so that they become vector instructions.
    """
    energy = radial = along = x = y = z = np.float32(0)
    ux, uy, uz = bonds[0, j], bonds[1, j], bonds[2, j]
    for slot in range(SIMD):
        k = np.uint64(first + slot)
        c = ux * bonds[0, k] + uy * bonds[1, k] + uz * bonds[2, k]
        value = slope = turn = np.float32(0)
        for power in range(POWERS - 1, -1, -1):
            turn, value, slope = turn * c + value, value * c, slope * c
            for m in range(RADIAL):
                value += mixed[m * POWERS + power] * basis[np.uint64(m * MOST_BONDS) + k]
                slope += mixed[PADDED + m * POWERS + power] * basis[np.uint64(m * MOST_BONDS) + k]
        other = np.float32(first + slot != j)
        energy, radial, turn = energy + other * value, radial + other * slope, other * turn
        along += turn * c
        x, y, z = x + turn * bonds[0, k], y + turn * bonds[1, k], z + turn * bonds[2, k]
    return energy, radial, along, x, y, z


def triplet_room(potential: Potential) -> tuple[ndarray, ...]:
    """For the bonds of one centre."""
    return (
        np.zeros((4, MOST_BONDS), np.float32),
        np.empty(MOST_BONDS, np.uint32),
        np.zeros((potential.weights.shape[1], RADIAL * MOST_BONDS), np.float32),
        np.empty((MOST_BONDS, 2, RADIAL), np.float32),
        np.empty(2 * PADDED, np.float32),
    )


@leaf
def triplet_forces(
    potential: Potential, listed: Listed, room: tuple, forces: ndarray, energies: ndarray
) -> None:
    """Adds the forces of a full list, and the energy of the triplets about each centre."""
    points, kinds, home, starts, found = listed
    weights, table, channels = potential.weights, potential.radial, potential.weights.shape[1]
    bonds, index, basis, own_basis, mixed = room
    scale, limit = np.float32(STEPS / potential.bond_cutoff), np.float32(potential.bond_cutoff**2)
    for i in range(len(home)):
        own, count = np.uint32(home[i]), np.uint32(0)
        for k in range(starts[i], starts[i + 1]):
            n = found[np.uint64(k)]
            dx, dy = points[n, 0] - points[own, 0], points[n, 1] - points[own, 1]
            dz = points[n, 2] - points[own, 2]
            square = dx * dx + dy * dy + dz * dz + np.float32(1e-12)
            bonds[0, count], bonds[1, count], bonds[2, count], bonds[3, count] = dx, dy, dz, square
            index[count] = n
            count = np.uint32(count + ((square < limit) & (count < MOST_BONDS - 1)))
        for channel in range(channels):
            for k in range(RADIAL * MOST_BONDS):
                basis[channel, k] = 0
        for j in range(count):
            r = np.sqrt(bonds[3, j])
            bonds[3, j], step = ONE / r, np.uint32(r * scale)
            for a in range(3):
                bonds[a, j] *= bonds[3, j]
            rest, channel = r * scale - np.float32(step), min(kinds[index[j]], channels - 1)
            for m in range(RADIAL):
                for order in range(2):
                    low, high = table[step, order, m], table[step + 1, order, m]
                    own_basis[j, order, m] = low + rest * (high - low)
                basis[channel, m * MOST_BONDS + j] = own_basis[j, 0, m]
        for j in range(count):
            n = index[j]
            for channel in range(channels):
                _mix(weights[kinds[own], min(kinds[n], channels - 1), channel], own_basis[j], mixed)
                for first in range(0, count, SIMD):
                    sums = _bond_sums(mixed, bonds, basis[channel], j, first)
                    energy, radial, along, x, y, z = sums
                    energies[i] += energy / 2
                    for a, across in enumerate((x, y, z)):
                        push = radial * bonds[a, j] + (across - along * bonds[a, j]) * bonds[3, j]
                        forces[n, a] -= push
                        forces[own, a] += push


@leaf
def _mix(weights: ndarray, basis: ndarray, mixed: ndarray) -> None:
    """Σ_n w B_n, and then Σ_n w B'_n, for one bond."""
    for order in range(2):
        b0, b1, b2, b3, b4 = basis[order]
        for k in range(PADDED):
            total = b0 * weights[k] + b1 * weights[PADDED + k] + b2 * weights[2 * PADDED + k]
            total = total + b3 * weights[3 * PADDED + k] + b4 * weights[4 * PADDED + k]
            mixed[order * PADDED + k] = total

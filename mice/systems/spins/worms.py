"""Directed loops for the triangular antiferromagnet at zero field.

Call a bond between equal spins a dimer. Each triangle has one dimer, with weight 1, or three, with
weight exp(−2/T). A worm walks from triangle to triangle and toggles the bonds that it crosses,
until it closes. That flips a whole region, so it relaxes the long waves of the ground states'
height field. By winding round the torus it changes their tilt, which single flips conserve.

Triangle 2i has the sites i, i + (1, 0) and i + (1, 1). Triangle 2i + 1 has i + (0, 1) in the
middle instead. Bit k of a triangle is set if its side along lattice direction k is a dimer.
"""

import math

import numpy as np
from numpy import ndarray

from mice.kernels import index, inline, kernel, thresholds, word


def adjacent_triangles(neighbours: ndarray) -> ndarray:
    """The triangle across each side of each triangle, shape (2 sites, 3)."""
    sites = np.arange(len(neighbours), dtype=np.uint32)
    even = [2 * neighbours[:, 4] + 1, 2 * neighbours[:, 0] + 1, 2 * sites + 1]
    odd = [2 * neighbours[:, 1], 2 * neighbours[:, 3], 2 * sites]
    return np.stack(even + odd, axis=1).reshape(-1, 3)


def turn_thresholds(temperature: float) -> ndarray:
    """The chance to leave by side k + 1 and not k + 2, at [triangle, entry side k].

    These satisfy detailed balance without ever turning back.
    """
    excite = math.exp(-2 / temperature) / 2
    chances = np.full((8, 3), 0.5)
    for side in range(3):
        chances[1 << (side + 1) % 3, side] = 1 - excite
        chances[1 << (side + 2) % 3, side] = excite
    return thresholds(chances)


@kernel
def run_worms(
    spins: ndarray, neighbours: ndarray, adjacent: ndarray, turns: ndarray, worms: int, rng: ndarray
) -> int:
    """Update the spins, but for the first one, and return the triangles visited.

    A worm that winds an odd number of times leaves bonds that only antiperiodic spins could have.
    More batches of worms follow until they fit again: a reversible chain that is watched only
    within a subset of its states samples that subset correctly.
    """
    size = round(math.sqrt(spins.size))
    triangles = _triangles(spins, neighbours)
    visited = 0
    while visited == 0 or not _periodic(triangles, size):
        for _ in range(worms):
            visited += _worm(triangles, adjacent, turns, rng)
    for row in range(0, spins.size, size):
        if row:
            spins[row] = spins[row - size] * (2 * (triangles[2 * (row - size)] & 1) - 1)
        for site in range(row, row + size - 1):
            spins[site + 1] = spins[site] * ((triangles[2 * site + 1] & 2) - 1)
    return visited


@inline
def _triangles(spins: ndarray, neighbours: ndarray) -> ndarray:
    triangles = np.empty(2 * spins.size, np.uint8)
    for site in range(spins.size):
        here, down = spins[site], spins[neighbours[site, 0]]
        right, far = spins[neighbours[site, 1]], spins[neighbours[site, 2]]
        triangles[2 * site] = (here == down) + 2 * (down == far) + 4 * (here == far)
        triangles[2 * site + 1] = (right == far) + 2 * (here == right) + 4 * (here == far)
    return triangles


@inline
def _periodic(triangles: ndarray, size: int) -> bool:
    """Whether the sign changes an even number of times along the first column and the first row."""
    odd = 0
    for k in range(size):
        odd ^= (~triangles[2 * k * size] & 1) | (~triangles[2 * k + 1] & 2)
    return odd == 0


@inline
def _worm(triangles: ndarray, adjacent: ndarray, turns: ndarray, rng: ndarray) -> int:
    first, first_side = np.uint32(index(rng, triangles.size)), np.uint32(index(rng, 3))
    behind = adjacent[first, first_side]
    here, side, length = first, first_side, 0
    while True:
        state = triangles[here]
        turned = side + 1 + (word(rng) >= turns[state, side])
        way_out = np.uint32(turned - 3 * (turned >= 3))
        triangles[here] = state ^ (1 << side) ^ (1 << way_out)
        length += 1
        if ((here == first) | (here == behind)) and way_out == first_side:
            return length
        here, side = adjacent[here, way_out], way_out

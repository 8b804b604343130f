"""Event-chain Monte Carlo for hard particles of unit diameter, in two or three dimensions.

One particle slides along an axis until it strikes another, which slides on in its place, until
their displacements add up to the chain's length. No move is ever rejected.
"""

import math

import numpy as np
from numpy import ndarray

from mice.kernels import index, inline, kernel, uniform

MOST_EVENTS = 20_000
"""A chain in a fluid has hundreds. A row of a starting crystal that is in contact all the way round
the box would pass the push on for ever; chains across it soon break it up."""


def cells_ahead(side: int, dimension: int) -> ndarray:
    """The cells in reach of a particle that slides within its own, at [axis, cell, k].

    Entry k = 0 is the next cell along the axis. The first half lie in its layer, and the rest
    in the particle's own.
    """
    axes = tuple(range(dimension))
    cells = np.arange(side**dimension, dtype=np.uint32).reshape((side,) * dimension)
    across = np.array([0, 1, -1])[np.indices((3,) * (dimension - 1)).reshape(dimension - 1, -1).T]
    table = np.empty((dimension, cells.size, 2 * len(across)), np.uint32)
    for axis in axes:
        offsets = np.concatenate([np.insert(across, axis, layer, axis=1) for layer in (1, 0)])
        for k, offset in enumerate(offsets):
            table[axis, :, k] = np.roll(cells, -offset, axes).ravel()
    return table


@kernel
def run_event_chains(
    r: ndarray, box: float, side: int, ahead: ndarray, chains: int, mean_length: float, rng: ndarray
) -> tuple[float, float]:
    """Move the positions r, on a grid of `side` cells an axis, each at least one diameter wide.

    Returns:
        The distance slid, and the distance jumped from centre to centre at the collisions.
        The pressure is P / ρT = 1 + jumped / slid.
    """
    count, dimension = r.shape
    width = box / side
    layers = np.minimum((r / width).astype(np.int64), side - 1)
    cells = np.zeros(count, np.int64)
    latest = np.full(ahead.shape[1], -1, np.int32)
    earlier = np.empty(count, np.int32)
    for i in range(count):
        for axis in range(dimension):
            cells[i] = cells[i] * side + layers[i, axis]
        earlier[i], latest[cells[i]] = latest[cells[i]], i

    slid = jumped = 0.0
    for _ in range(chains):
        i, axis = index(rng, count), index(rng, dimension)
        left = 2 * mean_length * uniform(rng)
        slid += left
        for _ in range(MOST_EVENTS):
            if left <= 0:
                break
            to_wall = (layers[i, axis] + 1) * width - r[i, axis]
            near = ahead[axis, cells[i]]
            free, struck, jump = _first_collision(r, box, i, axis, near, latest, earlier)
            move = min(free, to_wall, left)
            r[i, axis] += move
            left -= move
            if move == free:
                i = struck
                jumped += jump
            elif move == to_wall:
                _unlink(latest, earlier, cells[i], i)
                cells[i] = ahead[axis, cells[i], 0]
                earlier[i], latest[cells[i]] = latest[cells[i]], i
                layers[i, axis] = (layers[i, axis] + 1) % side
                r[i, axis] = layers[i, axis] * width
    return slid, jumped


@inline
def _first_collision(
    r: ndarray, box: float, i: int, axis: int, cells: ndarray, latest: ndarray, earlier: ndarray
) -> tuple[float, int, float]:
    """How far particle i can slide, which one it strikes, and how far ahead that one then is."""
    free, struck, jump = math.inf, i, 0.0
    for cell in cells:
        j = latest[cell]
        while j >= 0:
            along = across = 0.0
            for k in range(r.shape[1]):
                apart = r[np.uint32(j), k] - r[np.uint32(i), k]
                apart -= box * np.rint(apart * (1 / box))
                along += apart * (k == axis)
                across += apart * apart * (k != axis)
            contact = math.sqrt(max(1 - across, 0.0))
            if (along > 0) & (across < 1) & (along - contact < free):
                free, struck, jump = max(along - contact, 0.0), j, contact
            j = earlier[np.uint32(j)]
    return free, struck, jump


@inline
def _unlink(latest: ndarray, earlier: ndarray, cell: int, i: int) -> None:
    if latest[cell] == i:
        latest[cell] = earlier[i]
        return
    j = latest[cell]
    while earlier[j] != i:
        j = earlier[j]
    earlier[j] = earlier[i]

"""Neighbours in any cell, however tilted or small: the periodic images are points of their own."""

import math
from typing import NamedTuple

import numpy as np

from mice.frame import Frame
from mice.kernels import kernel, leaf
from mice.particles.bodies import bodies_of

LEVEL = np.float32(0.00137)
"""A half list gives a pair to its lower particle or, if they are this level, to the earlier."""


class Grid(NamedTuple):
    """Particles and their images, sorted into bins that are four times shorter along x."""

    points: np.ndarray  # (images, 3), in single precision.
    owner: np.ndarray  # The particle behind each point.
    home: np.ndarray  # Each particle's point within the cell.
    body: np.ndarray  # Each point's molecule, or else its particle. Its own are no neighbours.
    starts: np.ndarray  # The first point of each bin.
    corner: np.ndarray
    shape: np.ndarray
    width: float


class Neighbours(NamedTuple):
    """Those of centre i are at starts[i]:starts[i + 1], with the `vectors` that lead to them."""

    starts: np.ndarray
    others: np.ndarray
    vectors: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def distances(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors))


def grid_of(frame: Frame, reach: float) -> Grid:
    """With all the images that lie within `reach` of the cell."""
    box = frame.cell, np.linalg.inv(frame.cell), frame.periodic
    return build_grid(frame.positions, box, bodies_of(frame), float(reach))


def neighbours(frame: Frame, reach: float, centres: np.ndarray | None = None) -> Neighbours:
    grid = grid_of(frame, reach)
    centres = np.arange(len(frame)) if centres is None else centres
    starts, found = neighbour_list(grid, centres, reach, False)
    found = found.astype(np.intp)  # `take` is several times faster than an index.
    vectors = grid.points.take(found, 0)
    vectors -= np.repeat(grid.points[grid.home[centres]], np.diff(starts), axis=0)
    return Neighbours(starts, grid.owner.take(found), vectors)


@kernel
def build_grid(positions: np.ndarray, box: tuple, bodies: np.ndarray, reach: float) -> Grid:
    cell, inverse, periodic = box
    count, width = len(positions), reach / 2
    fractions, laps = np.empty((count, 3)), np.zeros((count, 3, 2), np.int64)
    corner, shape, margins = np.zeros(3), np.empty(3, np.int64), np.zeros(3)
    for a in range(3):
        if periodic[a]:
            square = inverse[0, a] ** 2 + inverse[1, a] ** 2 + inverse[2, a] ** 2
            margins[a] = reach * math.sqrt(square)
    for a in range(3):
        extent = 0.0
        for b in range(3):
            corner[a] += min(cell[b, a], 0) - margins[b] * abs(cell[b, a])
            extent += (1 + 2 * margins[b]) * abs(cell[b, a])
        shape[a] = int(extent / width * (4 if a == 0 else 1)) + 1
    total = 0
    for i in range(count):
        copies = 1
        for a in range(3):
            s = positions[i, 0] * inverse[0, a] + positions[i, 1] * inverse[1, a]
            s += positions[i, 2] * inverse[2, a]
            if periodic[a]:
                s -= math.floor(s)
                laps[i, a, 0], laps[i, a, 1] = -int(margins[a] + s), int(1 + margins[a] - s)
            fractions[i, a] = s
            copies *= laps[i, a, 1] - laps[i, a, 0] + 1
        total += copies

    loose, bins = np.empty((total, 3), np.float32), np.empty(total, np.int32)
    source = np.empty(total, np.int32)
    starts = np.zeros(shape[0] * shape[1] * shape[2] + 2, np.int32)
    n = 0
    for i in range(count):
        for p in range(laps[i, 0, 0], laps[i, 0, 1] + 1):
            for q in range(laps[i, 1, 0], laps[i, 1, 1] + 1):
                for r in range(laps[i, 2, 0], laps[i, 2, 1] + 1):
                    place = 0
                    for a in range(2, -1, -1):
                        x = (fractions[i, 0] + p) * cell[0, a] + (fractions[i, 1] + q) * cell[1, a]
                        x += (fractions[i, 2] + r) * cell[2, a]
                        along = int((x - corner[a]) * (4 if a == 0 else 1) / width)
                        loose[n, a], place = x, place * shape[a] + min(max(along, 0), shape[a] - 1)
                    bins[n], source[n] = place, i if p or q or r else -1 - i
                    starts[place + 2] += 1
                    n += 1
    for place in range(2, len(starts)):
        starts[place] += starts[place - 1]
    points, owner, home = np.empty_like(loose), np.empty_like(source), np.empty(count, np.int32)
    for n in range(total):
        slot = starts[bins[n] + 1]
        starts[bins[n] + 1] += 1
        for a in range(3):
            points[slot, a] = loose[n, a]
        owner[slot] = max(source[n], -1 - source[n])
        if source[n] < 0:
            home[owner[slot]] = slot
    return Grid(points, owner, home, bodies[owner], starts, corner, shape, width)


@leaf
def points_near(grid: Grid, x: float, y: float, z: float, radius: float, out: np.ndarray) -> int:
    """Lists the points within the radius in `out`, which has room for all. Returns how many."""
    return _points_above(grid, x, y, z, radius, radius, out)


@leaf
def _points_above(
    grid: Grid, x: float, y: float, z: float, radius: float, depth: float, out: np.ndarray
) -> int:
    """The same, less the layers of bins that lie over `depth` below z."""
    points, starts, shape, scale = grid.points, grid.starts, grid.shape, 1 / grid.width
    corner = grid.corner
    u, v, w = (x - corner[0]) * scale, (y - corner[1]) * scale, (z - corner[2]) * scale
    x32, y32, z32, limit = np.float32(x), np.float32(y), np.float32(z), np.float32(radius**2)
    reach, count = radius * scale, 0
    for layer in range(max(0, int(w - depth * scale)), min(shape[2], int(w + reach) + 1)):
        for row in range(max(0, int(v - reach)), min(shape[1], int(v + reach) + 1)):
            left = reach**2 - max(abs(w - layer - 0.5) - 0.5, 0) ** 2
            left -= max(abs(v - row - 0.5) - 0.5, 0) ** 2
            if left <= 0:
                continue
            half, first = math.sqrt(left), (layer * shape[1] + row) * shape[0]
            begin = starts[first + min(max(0, int(4 * (u - half))), shape[0])]
            end = starts[first + min(max(0, int(4 * (u + half)) + 1), shape[0])]
            for slot in range(begin, end):
                n = np.uint32(slot)
                out[np.uint32(count)] = n
                square = (points[n, 0] - x32) ** 2 + (points[n, 1] - y32) ** 2
                count += square + (points[n, 2] - z32) ** 2 < limit
    return count


@kernel
def neighbour_list(
    grid: Grid, centres: np.ndarray, radius: float, half: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Where each centre's run begins, and the points in the runs. `half` lists a pair once."""
    starts, size = np.zeros(len(centres) + 1, np.int64), int(len(centres) * 4.5 * radius**3)
    while True:
        found = np.empty(size + len(grid.points), np.uint32)
        if _fill_list(grid, centres, radius, half, starts, found):
            return starts, found[: starts[-1]]
        size = 2 * size + 1


@leaf
def _fill_list(
    grid: Grid, centres: np.ndarray, radius: float, half: bool, starts: np.ndarray, out: np.ndarray
) -> bool:
    """Whether there was room."""
    points, owner, body = grid.points, grid.owner, grid.body
    for row in range(len(centres)):
        i, first, total = centres[row], starts[row], starts[row]
        if first + len(points) > len(out):
            return False
        own = grid.home[i]
        x, y, z = np.float64(points[own, 0]), np.float64(points[own, 1]), np.float64(points[own, 2])
        count = _points_above(grid, x, y, z, radius, LEVEL if half else radius, out[first:])
        for k in range(first, first + count):
            n = out[np.uint64(total)] = out[np.uint64(k)]
            rise = points[n, 2] - points[own, 2]
            leads = (rise > LEVEL) | ((rise >= -LEVEL) & (owner[n] > i))
            total += (body[n] != body[own]) & (leads | (not half))
        starts[row + 1] = total
    return True


@kernel
def nearest_points(grid: Grid, places: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """For places in the cell: the nearest particle, or −1 if none is in reach; and place − it."""
    near = np.empty(len(grid.points), np.uint32)
    index, offsets = np.full(len(places), -1, np.int64), np.zeros((len(places), 3))
    for i in range(len(places)):
        x, y, z, best = places[i, 0], places[i, 1], places[i, 2], math.inf
        for k in range(points_near(grid, x, y, z, radius, near)):
            n = near[k]
            dx, dy, dz = x - grid.points[n, 0], y - grid.points[n, 1], z - grid.points[n, 2]
            if dx * dx + dy * dy + dz * dz < best:
                best, index[i] = dx * dx + dy * dy + dz * dz, grid.owner[n]
                offsets[i, 0], offsets[i, 1], offsets[i, 2] = dx, dy, dz
    return index, offsets

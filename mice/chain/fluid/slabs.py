"""What the fluid's chain sees of a point: the slab of particles just behind it."""

import math
from typing import NamedTuple

import numpy as np

from mice.dynamics.simd import WIDE, add_row
from mice.kernels import index, inline, kernel, leaf, uniform
from mice.particles.neighbours import Grid, points_near

SHELLS, LAYERS, KNOTS, NEAREST = 12, 3, 32, 8
RAREST = 0.02  # The least chance with which a probe point is kept.
CORE_REACH, CORE_BINS = 1.2, 120
MOST = 1024  # Room for the particles of a slab.
Array = np.ndarray
Arrays = tuple[Array, ...]


class Slab(NamedTuple):
    """Its size in spacings, and what the training frames say of the cores."""

    dim: int
    radius: float
    depth: float
    orders: int  # The highest angular moment.
    closest: np.ndarray  # The least distance seen between two species, where the table starts.
    chance: np.ndarray  # By two species and distance, about min(1, g(r)). Probes are thinned by it.

    @property
    def sizes(self) -> tuple[int, int]:
        """The radial table's inputs, and the network's."""
        mixed = len(self.closest) if len(self.closest) > 1 else 0
        moments = SHELLS * LAYERS * (2 * self.orders + 1 + 3 * mixed)
        return len(self.closest) * (KNOTS + 2), moments + NEAREST * (5 + mixed) + mixed + 6


@kernel
def describe_pairs(
    slab: Slab, grid: Grid, species: Array, centres: Array, region: Arrays, rng: Array, out: Arrays
) -> None:
    """Fills rows of a real particle and a probe point, each swept in a random direction.

    Args:
        centres: The particles to draw from.
        region: The cell, and the corner and the sides, in fractions of it, of where probes fall.
        out: Features (rows, 2, ...), species and ln chance (rows, 2), and trials (rows,).
    """
    (cell, corner, sides), (features, kinds, log_chance, trials) = region, out
    near, place, way = np.empty(len(grid.points), np.uint32), np.empty(3), np.zeros(3)
    work = np.empty((len(grid.points), 5), np.float32)
    harmonics = np.zeros((MOST + SHELLS * LAYERS, WIDE), np.float32)
    of_point = species[grid.owner]
    for row in range(len(features)):
        for probe in range(2):
            own, chance = centres[index(rng, len(centres))], 1.0
            kind, trials[row] = species[own], 0
            while True:
                for b in range(3):
                    place[b] = 0 if probe else grid.points[grid.home[own], b]
                for a in range(3):
                    along = probe * (corner[a] + sides[a] * uniform(rng))
                    for b in range(3):
                        place[b] += along * cell[a, b]
                way[2] = 2 * uniform(rng) - 1 if slab.dim == 3 else 0
                angle, across = 2 * math.pi * uniform(rng), math.sqrt(1 - way[2] ** 2)
                way[0], way[1] = across * math.cos(angle), across * math.sin(angle)
                if probe:
                    kind = species[centres[index(rng, len(centres))]]
                trials[row] += probe
                chance = _chance(slab.chance[kind], grid, of_point, place, way, near)
                if not probe or uniform(rng) < chance:
                    break
            kinds[row, probe], log_chance[row, probe] = kind, math.log(chance)
            behind = work[: _behind(slab, grid, of_point, place, way, near, work)]
            _align(behind)
            _describe(slab, kind, way, behind, features[row, probe])
            _add_moments(slab, behind, harmonics, features[row, probe])


@inline
def _offset(grid: Grid, n: int, place: np.ndarray) -> tuple[float, float, float]:
    return grid.points[n, 0] - place[0], grid.points[n, 1] - place[1], grid.points[n, 2] - place[2]


@leaf
def _chance(table: Array, grid: Grid, kinds: Array, place: Array, way: Array, near: Array) -> float:
    chance = 1.0
    for k in range(points_near(grid, place[0], place[1], place[2], CORE_REACH, near)):
        x, y, z = _offset(grid, near[k], place)
        if x * way[0] + y * way[1] + z * way[2] < -1e-9:
            step = int(math.sqrt(x * x + y * y + z * z) * (CORE_BINS / CORE_REACH))
            chance *= table[kinds[near[k]], min(step, CORE_BINS - 1)]
    return max(chance, RAREST)


@leaf
def _behind(
    slab: Slab, grid: Grid, species: Array, place: Array, way: Array, near: Array, out: Array
) -> int:
    """Lists the slab's particles as rows of r², x, y, depth and species. Returns how many."""
    wx, wy, wz, flat = way[0], way[1], way[2], math.sqrt(way[0] ** 2 + way[1] ** 2) + 1e-12
    ax, ay = -wy / flat, wx / flat
    bx, by, bz = -wz * ay, wz * ax, wx * ay - wy * ax
    count = np.uint64(0)
    for k in range(points_near(grid, place[0], place[1], place[2], slab.radius, near)):
        x, y, z = _offset(grid, near[k], place)
        near[count], depth = near[k], -(x * wx + y * wy + z * wz)
        count += np.uint64((depth > 1e-9) & (depth < slab.depth))
    for k in range(count):
        x, y, z = _offset(grid, near[k], place)
        out[k, 0], out[k, 1] = x * x + y * y + z * z, x * ax + y * ay
        out[k, 2], out[k, 3] = x * bx + y * by + z * bz, -(x * wx + y * wy + z * wz)
        out[k, 4] = species[near[k]]
    return min(int(np.int64(count)), MOST)


@leaf
def _align(rows: Array) -> None:
    """Puts r for r², and the nearest first. It sets the axis x, and the next the sign of y."""
    for rank in range(min(len(rows), NEAREST)):
        best, least = rank, rows[rank, 0]
        for k in range(rank + 1, len(rows)):
            best, least = k if rows[k, 0] < least else best, min(least, rows[k, 0])
        for column in range(5):
            rows[rank, column], rows[best, column] = rows[best, column], rows[rank, column]
    length = math.hypot(rows[0, 1], rows[0, 2]) if len(rows) else 0.0
    cos, sin = (rows[0, 1] / length, rows[0, 2] / length) if length > 0 else (1.0, 0.0)
    sign = -1.0 if len(rows) > 1 and rows[1, 2] * cos - rows[1, 1] * sin < 0 else 1.0
    for k in range(len(rows)):
        x, y, rows[k, 0] = rows[k, 1], rows[k, 2], np.sqrt(rows[k, 0])
        rows[k, 1], rows[k, 2] = x * cos + y * sin, sign * (y * cos - x * sin)


@leaf
def _describe(slab: Slab, kind: int, way: Array, behind: Array, row: Array) -> None:
    """The radial table's weights, the nearest particles, and the way in the box's own axes, for a
    fluid that is not isotropic."""
    mixed = len(slab.closest) if len(slab.closest) > 1 else 0
    nearest = len(row) - 6 - mixed - NEAREST * (5 + mixed)
    for k in range(len(behind)):
        r, other = behind[k, 0], np.uint32(behind[k, 4])
        core = slab.closest[kind, other]
        # The knots crowd towards the core, which has an input of its own.
        knot = 1 + KNOTS * math.sqrt((r - core) / (slab.radius - core)) if r > core else 0.0
        knot = min(knot, KNOTS + 0.999)
        row[np.uint32(other * (KNOTS + 2) + int(knot))] += 1 - (knot - int(knot))
        row[np.uint32(other * (KNOTS + 2) + int(knot) + 1)] += knot - int(knot)
        if k < NEAREST:
            first = nearest + k * (5 + mixed)
            row[first], row[first + 1], row[first + 2] = behind[k, 1], behind[k, 2], behind[k, 3]
            row[first + 3], row[first + 4] = r, 1 / (0.2 + r**4)
            if mixed:
                row[first + 5 + other] = 1
    row[-6], row[-5], row[-4] = way[0] ** 2, way[1] ** 2, way[2] ** 2
    row[-3], row[-2], row[-1] = way[0] * way[1], way[0] * way[2], way[1] * way[2]
    if mixed:
        row[len(row) - 6 - mixed + kind] = 1


@leaf
def _add_moments(slab: Slab, behind: Array, work: Array, row: Array) -> None:
    """Σ e^(imφ) on a grid of distance and depth, and the first two of those for each species."""
    mixed = len(slab.closest) if len(slab.closest) > 1 else 0
    start = len(slab.closest) * (KNOTS + 2)
    shared, harmonics, sums = 2 * slab.orders + 1, work[:MOST], work[MOST:]
    each = shared + 3 * mixed
    for k in range(len(behind)):
        x, y = behind[k, 1], behind[k, 2]
        scale = np.float32(1) / (np.sqrt(x * x + y * y) + np.float32(1e-9))
        harmonics[k, 0], real, imaginary = 1, x * scale, y * scale
        c, s = real, imaginary
        for order in range(WIDE // 2 - 2):
            harmonics[k, 1 + 2 * order], harmonics[k, 2 + 2 * order] = real, imaginary
            real, imaginary = real * c - imaginary * s, real * s + imaginary * c
    for k in range(len(behind)):
        shell = min(max(behind[k, 0] - 0.9, 0) / (slab.radius - 0.9), 0.9999) * (SHELLS - 1)
        layer = math.sqrt(behind[k, 3] / slab.depth) * (LAYERS - 0.0001)
        for up in range(2):
            for down in range(2):
                weight = abs(1 - up - (shell - int(shell))) * abs(1 - down - (layer - int(layer)))
                weight = np.float32(weight * (int(layer) + down < LAYERS))
                cell = (int(shell) + up) * LAYERS + min(int(layer) + down, LAYERS - 1)
                add_row(sums, cell, weight, harmonics, k)  # type: ignore[call-arg]
                for n in range(3 if mixed else 0):
                    place = start + (cell + 1) * each - 3 * (int(behind[k, 4]) + 1) + n
                    row[place] += weight * harmonics[k, n]
    for cell in range(SHELLS * LAYERS):
        for n in range(shared):
            row[np.uint32(start + cell * each + n)], sums[cell, n] = sums[cell, n], 0

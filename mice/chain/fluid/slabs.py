"""What the fluid's chain sees of a point: the slab of particles just behind it."""

import math
from typing import NamedTuple

import numpy as np

from mice.kernels import index, inline, kernel, leaf, uniform
from mice.particles.neighbours import Grid, points_near

SHELLS, LAYERS, KNOTS, NEAREST = 12, 3, 32, 8
RAREST = 0.02
"""The least chance with which a probe point is kept."""

CORE_REACH, CORE_BINS = 1.2, 120


class Slab(NamedTuple):
    """Its size in spacings, and what the training frames say of the cores.

    Attributes:
        orders: The highest angular moment.
        closest: The least distance seen between two species. The radial table starts there.
        chance: By two species and distance, about min(1, g(r)). Probes are thinned by it.
    """

    dim: int
    radius: float
    depth: float
    orders: int
    closest: np.ndarray
    chance: np.ndarray

    @property
    def sizes(self) -> tuple[int, int]:
        """The radial table's inputs, and the network's."""
        return _sizes(len(self.closest), self.orders)


@inline
def _sizes(kinds: int, orders: int) -> tuple[int, int]:
    mixed = kinds if kinds > 1 else 0
    moments = SHELLS * LAYERS * (2 * orders + 1 + 3 * mixed)
    return kinds * (KNOTS + 2), moments + NEAREST * (5 + mixed) + mixed + 6


@kernel
def describe_pairs(
    slab: Slab,
    grid: Grid,
    species: np.ndarray,
    centres: np.ndarray,
    region: tuple[np.ndarray, np.ndarray, np.ndarray],
    rng: np.ndarray,
    out: tuple[np.ndarray, ...],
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
    for row in range(len(features)):
        for probe in range(2):
            own, chance = centres[index(rng, len(centres))], 1.0
            kinds[row, probe], trials[row] = species[own], 0
            while True:
                place[:] = 0
                for a in range(3):
                    along = corner[a] + sides[a] * uniform(rng)
                    for b in range(3):
                        place[b] += (
                            along * cell[a, b]
                            if probe
                            else grid.points[grid.home[own], b] * (a == 0)
                        )
                way[2] = 2 * uniform(rng) - 1 if slab.dim == 3 else 0
                angle, across = 2 * math.pi * uniform(rng), math.sqrt(1 - way[2] ** 2)
                way[0], way[1] = across * math.cos(angle), across * math.sin(angle)
                if probe:
                    kinds[row, 1] = species[centres[index(rng, len(centres))]]
                trials[row] += probe
                chance = _chance(slab, grid, species, kinds[row, probe], place, way, near)
                if not probe or uniform(rng) < chance:
                    break
            log_chance[row, probe] = math.log(chance)
            _describe(
                slab, grid, species, kinds[row, probe], place, way, near, work, features[row, probe]
            )


@inline
def _offset(grid: Grid, n: int, place: np.ndarray) -> tuple[float, float, float]:
    return grid.points[n, 0] - place[0], grid.points[n, 1] - place[1], grid.points[n, 2] - place[2]


@leaf
def _chance(
    slab: Slab,
    grid: Grid,
    species: np.ndarray,
    kind: int,
    place: np.ndarray,
    way: np.ndarray,
    near: np.ndarray,
) -> float:
    chance = 1.0
    for k in range(points_near(grid, place[0], place[1], place[2], CORE_REACH, near)):
        n = near[k]
        x, y, z = _offset(grid, n, place)
        if x * way[0] + y * way[1] + z * way[2] < -1e-9:
            step = int(math.sqrt(x * x + y * y + z * z) * (CORE_BINS / CORE_REACH))
            chance *= slab.chance[kind, species[grid.owner[n]], min(step, CORE_BINS - 1)]
    return max(chance, RAREST)


@leaf
def _describe(
    slab: Slab,
    grid: Grid,
    species: np.ndarray,
    kind: int,
    place: np.ndarray,
    way: np.ndarray,
    near: np.ndarray,
    work: np.ndarray,
    row: np.ndarray,
) -> None:
    """The radial table's weights, the angular moments on a grid of distance and depth, and the
    nearest particles. The nearest sets the axis x, and the next the sign of y."""
    kinds, wx, wy, wz = len(slab.closest), way[0], way[1], way[2]
    flat = math.sqrt(wx * wx + wy * wy) + 1e-12
    ax, ay = -wy / flat, wx / flat
    bx, by, bz = -wz * ay, wz * ax, wx * ay - wy * ax
    back, reach, count = slab.depth / 2, math.hypot(slab.radius, slab.depth / 2), 0
    for k in range(
        points_near(
            grid, place[0] - back * wx, place[1] - back * wy, place[2] - back * wz, reach, near
        )
    ):
        n = near[k]
        x, y, z = _offset(grid, n, place)
        depth, square = -(x * wx + y * wy + z * wz), x * x + y * y + z * z
        work[count, 0], work[count, 1], work[count, 2] = (
            square,
            x * ax + y * ay,
            x * bx + y * by + z * bz,
        )
        work[count, 3], work[count, 4] = depth, species[grid.owner[n]]
        count += (depth > 1e-9) & (depth < slab.depth) & (square < slab.radius**2)
    for rank in range(min(count, NEAREST)):
        best = rank
        for k in range(rank + 1, count):
            best = k if work[k, 0] < work[best, 0] else best
        for column in range(5):
            work[rank, column], work[best, column] = work[best, column], work[rank, column]
    cos, sin, sign = 1.0, 0.0, 1.0
    length = math.hypot(work[0, 1], work[0, 2]) if count else 0.0
    if length > 0:
        cos, sin = work[0, 1] / length, work[0, 2] / length
    if count > 1 and work[1, 2] * cos - work[1, 1] * sin < 0:
        sign = -1.0

    mixed, moments = kinds if kinds > 1 else 0, _sizes(kinds, slab.orders)[0]
    each = 2 * slab.orders + 1 + 3 * mixed
    nearest = moments + SHELLS * LAYERS * each
    for k in range(count):
        r, depth, other = math.sqrt(work[k, 0]), work[k, 3], int(work[k, 4])
        x, y = work[k, 1] * cos + work[k, 2] * sin, sign * (work[k, 2] * cos - work[k, 1] * sin)
        core = slab.closest[kind, other]
        # The knots crowd towards the core, which has an input of its own.
        knot = 1 + KNOTS * math.sqrt((r - core) / (slab.radius - core)) if r > core else 0.0
        knot = min(knot, KNOTS + 0.999)
        row[other * (KNOTS + 2) + int(knot)] += 1 - (knot - int(knot))
        row[other * (KNOTS + 2) + int(knot) + 1] += knot - int(knot)
        if k < NEAREST:
            first = nearest + k * (5 + mixed)
            row[first], row[first + 1], row[first + 2] = x, y, depth
            row[first + 3], row[first + 4] = r, 1 / (0.2 + r**4)
            if mixed:
                row[first + 5 + other] = 1
        shell = min(max(r - 0.9, 0) / (slab.radius - 0.9), 0.9999) * (SHELLS - 1)
        layer, lateral = (
            math.sqrt(depth / slab.depth) * (LAYERS - 0.0001),
            math.sqrt(x * x + y * y) + 1e-9,
        )
        c, s = x / lateral, y / lateral
        for up in range(2):
            for down in range(2 if layer < LAYERS - 1 else 1):
                weight = abs(1 - up - (shell - int(shell))) * abs(1 - down - (layer - int(layer)))
                first = moments + ((int(shell) + up) * LAYERS + int(layer) + down) * each
                row[first] += weight
                real, imaginary = weight * c, weight * s
                if mixed:
                    own = first + each - 3 * (other + 1)
                    row[own] += weight
                    row[own + 1] += real
                    row[own + 2] += imaginary
                for order in range(slab.orders):
                    row[first + 1 + 2 * order] += real
                    row[first + 2 + 2 * order] += imaginary
                    real, imaginary = real * c - imaginary * s, real * s + imaginary * c
    # The box's own axes, for a fluid that is not isotropic.
    row[-6], row[-5], row[-4] = wx * wx, wy * wy, wz * wz
    row[-3], row[-2], row[-1] = wx * wy, wx * wz, wy * wz
    if mixed:
        row[nearest + NEAREST * (5 + mixed) + kind] = 1

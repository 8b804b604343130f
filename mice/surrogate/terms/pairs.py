"""A spline u(r) for each pair of species, with a wall inside the closest pairs."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mice.frame import Frame
from mice.kernels import inline, kernel
from mice.particles.bodies import offsets_of
from mice.particles.neighbours import neighbours
from mice.surrogate.terms.base import Table, Term, pair_numbers, spline

WALL = 50.0  # The least slope of the wall.
SMOOTHING = 100.0  # About what one pair would weigh.


class Knots(NamedTuple):
    """From `core` to the cut-off, even in ln(r + `soften`) so that they crowd towards the core."""

    core: np.ndarray  # (species, species), as are the other arrays.
    soften: np.ndarray
    cutoff: float
    knots: int
    pair: np.ndarray  # The first column of each spline.


class Pairs(Term):
    name, turns = "pairs", True

    @cached_property
    def basis(self) -> Knots:
        knots, soften = self.settings.knots, np.maximum(0.3 - self.core, 0)
        columns = knots * pair_numbers(len(self.core))
        return Knots(self.core, soften, float(self.settings.cutoff), knots, columns)

    @property
    def size(self) -> int:
        return int(self.basis.pair.max()) + self.basis.knots

    def design(self, frame: Frame, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        out = np.zeros((len(centres), 3, self.size)), np.zeros(self.size)
        starts, index, vectors = neighbours(frame, self.basis.cutoff, centres)
        own, others = frame.species[centres], frame.species[index]
        offsets, inertia = (each[centres] for each in offsets_of(frame))
        _design(self.basis, self.dim, (own, offsets, inertia), (starts, others, vectors), out)
        return out

    def penalty(self) -> np.ndarray:
        """Where no pair is seen, as between a crystal's shells, a spline is as smooth as can be."""
        knots = self.basis.knots
        rough = np.diff(np.eye(knots + 3), 3, axis=0)[:, :knots]
        return np.kron(np.eye(self.size // knots), SMOOTHING * rough.T @ rough)

    def table(self, weights: np.ndarray, r: np.ndarray) -> Table:
        """Inside the core no data guides the splines. There u only rises, and ends flat at zero."""
        curves = np.empty((2, *self.core.shape, len(r)))
        for (a, b), core in np.ndenumerate(self.core):
            energy, slope = pair_curve(self.basis, weights, a, b, np.maximum(r, core))
            steep, x = max(WALL, -slope[0]), np.minimum(r / core, 1)
            rise = steep * core * np.where(x > 0.5, 1 - x, 0.75 - x**2)
            curves[:, a, b] = energy + rise, np.where(x < 1, -steep * np.minimum(2 * x, 1), slope)
        return Table(curves + self.molecular * self.wall(r))


@inline
def _pair_place(basis: Knots, a: int, b: int, r: float) -> tuple[int, float, float, float]:
    """The interval at r, the place t in it, and dt/dr and d²t/dr²."""
    start, shifted = basis.core[a, b] + basis.soften[a, b], r + basis.soften[a, b]
    scale = basis.knots / math.log((basis.cutoff + basis.soften[a, b]) / start)
    t = scale * math.log(shifted / start)
    return max(int(t), 0), t - max(int(t), 0), scale / shifted, -scale / shifted**2


@kernel
def pair_curve(basis: Knots, weights: np.ndarray, a: int, b: int, r: np.ndarray) -> np.ndarray:
    """Rows of u and u' of one pair of species."""
    curve = np.zeros((2, len(r)))
    for n in range(len(r)):
        first, t, rate, _ = _pair_place(basis, a, b, r[n])
        for k in range(min(4, basis.knots - first)):
            value, slope, _ = spline(t, k)
            curve[0, n] += weights[basis.pair[a, b] + first + k] * value
            curve[1, n] += weights[basis.pair[a, b] + first + k] * slope * rate
    return curve


@kernel
def _design(basis: Knots, dim: int, sites: tuple, found: tuple, out: tuple) -> None:
    """Adds ∇_i φ to `gradients` (centres, 3, terms), and Σ_i ∇²_i φ to `laplacian`.

    With a the site's offset, û the direction from the other to it and w = a × û, turning its
    molecule adds u″|w|² + u′[((d − 1)|a|² − |w|²)/r − (d − 1) a·û], over the inertia.
    """
    (own, offsets, inertia), (starts, others, vectors), (gradients, laplacian) = sites, found, out
    for i in range(len(own)):
        x, y, z = offsets[i]
        lever = x * x + y * y + z * z
        for n in range(starts[i], starts[i + 1]):
            r = math.sqrt(vectors[n, 0] ** 2 + vectors[n, 1] ** 2 + vectors[n, 2] ** 2) + 1e-6
            along = -(x * vectors[n, 0] + y * vectors[n, 1] + z * vectors[n, 2]) / r
            across = (lever - along**2) / inertia[i]
            radial = (dim - 1) * (1 / r + (lever / r - along) / inertia[i]) - across / r
            first, t, rate, change = _pair_place(basis, own[i], others[n], r)
            for k in range(min(4, basis.knots - first)):
                column, (_, slope, bend) = basis.pair[own[i], others[n]] + first + k, spline(t, k)
                second = bend * rate**2 + slope * change
                laplacian[column] += second * (1 + across) + slope * rate * radial
                for a in range(3):
                    gradients[i, a, column] -= slope * rate * vectors[n, a] / r

"""Three-body terms φ = ½ Σ B_n(r_j) B_m(r_k) cos^l θ, over the bonds j ≠ k of each particle."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from mice.dynamics.potential import PADDED, POWERS, RADIAL, STEPS
from mice.dynamics.triplets import MOST_BONDS
from mice.frame import Frame
from mice.kernels import inline, kernel
from mice.particles.neighbours import neighbours
from mice.surrogate.terms.base import Table, Term, pair_numbers, spline


class Basis(NamedTuple):
    """The radial functions are splines, even in r from `shortest` to `cutoff`.

    Attributes:
        triplet: The column of each (centre's species, n, m, power), where n and m run over the
            radial functions of each species that bonds tell apart. It is symmetric in n and m.
    """

    shortest: float
    cutoff: float
    triplet: ndarray


class Triplets(Term):
    name = "triplets"

    @property
    def wanted(self) -> bool | str:
        return self.settings.triplets

    @cached_property
    def basis(self) -> Basis:
        kinds = len(self.core)
        # Beyond two species the terms would number thousands, so the bonds' are pooled.
        pairs = pair_numbers(RADIAL * (kinds if kinds < 3 else 1))
        terms = np.arange(kinds)[:, None, None] * (pairs.max() + 1) + pairs
        cutoff = min(1.5 if self.dim == 3 else 1.8, self.settings.cutoff)
        columns = POWERS * terms[..., None] + np.arange(POWERS)
        return Basis(min(float(self.core.min()), 1.1), cutoff, columns)

    @property
    def size(self) -> int:
        return int(self.basis.triplet.max()) + 1

    def design(self, frame: Frame, centres: ndarray) -> tuple[ndarray, ndarray]:
        out = np.zeros((len(centres), 3, self.size)), np.zeros(self.size)
        rows = np.full(len(frame), -1)
        rows[centres] = np.arange(len(centres))
        near = np.union1d(centres, neighbours(frame, self.basis.cutoff, centres).others)
        found = tuple(neighbours(frame, self.basis.cutoff, near))
        _design(self.basis, self.dim, (near, frame.species, rows), found, out)
        return out

    def table(self, weights: ndarray, r: ndarray) -> Table:
        basis, radial = self.basis, np.empty((STEPS + 2, 3, RADIAL))
        for step, out in enumerate(radial):
            radial_basis(basis, step * basis.cutoff / STEPS, out)
        kinds, bonds = len(self.core), basis.triplet.shape[1] // RADIAL
        weights = weights[basis.triplet].reshape(kinds, bonds, RADIAL, bonds, -1).swapaxes(2, 3)
        weights = np.pad(weights, [(0, 0)] * 4 + [(0, PADDED - RADIAL * POWERS)])
        weights = np.ascontiguousarray(weights.reshape(kinds, bonds, bonds, -1), np.float32)
        many_body = {"radial": radial[:, :2].astype(np.float32), "bond_cutoff": basis.cutoff}
        return Table(self.wall(r), many_body | {"weights": weights})


@kernel
def radial_basis(basis: Basis, r: float, out: ndarray) -> None:
    """Rows of B, B' and B'' at r. Inwards the first ones fall to zero, as B-splines do."""
    rate = RADIAL / (basis.cutoff - basis.shortest)
    t = (r - basis.shortest) * rate
    first = math.floor(t)
    out[:] = 0
    for k in range(max(0, -first), min(4, RADIAL - first)):
        value, slope, bend = spline(t - first, k)
        for order, part in enumerate((value, slope * rate, bend * rate**2)):
            out[order, first + k] = part


@kernel
def _design(basis: Basis, dim: int, sites: tuple, found: tuple, out: tuple) -> None:
    """Adds ∇_i φ to `gradients` (centres, 3, terms), and Σ_i ∇²_i φ to `laplacian`.

    `rows` gives each particle's row of `gradients`, or −1. Over a triplet's three particles the
    Laplacian is 2(∇²_u + ∇²_v + ∇_u·∇_v), with u and v its bonds. It is credited to the centre.
    """
    (centres, species, rows), (starts, index, vectors), (gradients, laplacian) = sites, found, out
    width = basis.triplet.shape[1]
    units, lengths = np.empty((MOST_BONDS, 3)), np.empty(MOST_BONDS)
    functions, offsets = np.empty((MOST_BONDS, 3, RADIAL)), np.empty(MOST_BONDS, np.int64)
    # Sums over k, by m and l: of B c^l, of its gradient by u, and of the Laplacian's factors on
    # B'_n(r_j) and on B_n(r_j).
    sums = np.empty((width, POWERS, 6))
    for place, i in enumerate(centres):
        first, count = starts[place], min(starts[place + 1] - starts[place], MOST_BONDS)
        for j in range(count):
            x, y, z = vectors[first + j, 0], vectors[first + j, 1], vectors[first + j, 2]
            r = lengths[j] = math.sqrt(x * x + y * y + z * z) + 1e-6
            units[j, 0], units[j, 1], units[j, 2] = x / r, y / r, z / r
            offsets[j] = RADIAL * species[index[first + j]] if width > RADIAL else 0
            radial_basis(basis, lengths[j], functions[j])
        for j in range(count):
            sums[:] = 0
            for k in range(count):
                if k != j:
                    _add_bond(units, lengths, j, k, dim, functions[k], sums[offsets[k] :])
            own, other = rows[i], rows[index[first + j]]
            for n in range(RADIAL):
                value, slope, bend = functions[j, 0, n], functions[j, 1, n], functions[j, 2, n]
                for m in range(width if value else 0):
                    for power in range(POWERS):
                        column = basis.triplet[species[i], offsets[j] + n, m, power]
                        s = sums[m, power]
                        for a in range(3):
                            push = slope * units[j, a] * s[0] + value * s[1 + a]
                            if other >= 0:
                                gradients[other, a, column] += push
                            if own >= 0:
                                gradients[own, a, column] -= push
                        if own >= 0:
                            radial = bend + (dim - 1) * slope / lengths[j]
                            laplacian[column] += 2 * radial * s[0] + slope * s[4] + value * s[5]


@inline
def _add_bond(
    units: ndarray, lengths: ndarray, j: int, k: int, dim: int, functions: ndarray, sums: ndarray
) -> None:
    c = units[j, 0] * units[k, 0] + units[j, 1] * units[k, 1] + units[j, 2] * units[k, 2]
    sine, near, far = 1 - c * c, 1 / lengths[j], 1 / lengths[k]
    h, dh, ddh = 1.0, 0.0, 0.0
    for power in range(POWERS):
        angular = 2 * near**2 * (sine * ddh - (dim - 1) * c * dh)
        angular += near * far * ((dim - 2 + c * c) * dh - c * sine * ddh)
        for m in range(RADIAL):
            g, dg = functions[0, m], functions[1, m]
            sums[m, power, 0] += g * h
            for a in range(3):
                sums[m, power, 1 + a] += g * dh * near * (units[k, a] - c * units[j, a])
            sums[m, power, 4] += dg * h * c + g * dh * sine * far
            sums[m, power, 5] += g * angular + dg * dh * sine * near
        h, dh, ddh = h * c, dh * c + h, ddh * c + 2 * dh

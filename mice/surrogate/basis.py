"""The terms of the model U = θ·φ, and their gradients and Laplacians."""

import math
from typing import NamedTuple

import numpy as np

from mice.kernels import inline, kernel
from mice.particles.potential import BUMPS, MOST_ARMS, POWERS


class Basis(NamedTuple):
    """Cubic B-splines, less the last three, so that each term ends smoothly at its cut-off.

    A pair's `knots` are even in ln(r + `soften`), so that they crowd towards the core. A triplet's
    bumps are even in r, from `shortest` to `arm`.

    Attributes:
        core, soften: (species, species). The splines start at `core`.
        pair: The first column of each pair of species.
        triplet: The column of each (centre's species, n, m, power), where n and m run over the
            bumps of each species that arms tell apart. It is symmetric in n and m.
    """

    core: np.ndarray
    soften: np.ndarray
    cutoff: float
    knots: int
    pair: np.ndarray
    shortest: float
    arm: float
    triplet: np.ndarray


def make_basis(core: np.ndarray, cutoff: float, knots: int, dim: int) -> Basis:
    kinds = len(core)
    pair = knots * _symmetric(kinds)
    # Beyond two species the terms would number thousands, so the arms are pooled.
    arms = _symmetric(BUMPS * (kinds if kinds < 3 else 1))
    terms = np.arange(kinds)[:, None, None] * (arms.max() + 1) + arms
    triplet = pair.max() + knots + POWERS * terms[..., None] + np.arange(POWERS)
    soften, arm = np.maximum(0.3 - core, 0), min(1.5 if dim == 3 else 1.8, cutoff)
    return Basis(
        core, soften, float(cutoff), knots, pair, min(float(core.min()), 1.1), arm, triplet
    )


def _symmetric(size: int) -> np.ndarray:
    """Numbers the unordered pairs."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * (high + 1) // 2 + low


@inline
def _splines(t: float, k: int) -> tuple[float, float, float]:
    """The k-th of the four splines at t within an interval, and two derivatives by t.

    Below zero they go on as parabolas.
    """
    inside = max(t, 0.0)
    s = 1 - inside if k % 2 == 0 else inside
    if k == 0 or k == 3:
        value, slope, bend = s**3 / 6, s**2 / 2, s
    else:
        value, slope, bend = s**3 / 2 - s**2 + 2 / 3, 1.5 * s**2 - 2 * s, 3 * s - 2
    slope, beyond = -slope if k % 2 == 0 else slope, t - inside
    return value + beyond * (slope + beyond * bend / 2), slope + beyond * bend, bend


@inline
def _pair_place(basis: Basis, a: int, b: int, r: float) -> tuple[int, float, float, float]:
    """The interval at r, the place t in it, and dt/dr and d²t/dr²."""
    start, shifted = basis.core[a, b] + basis.soften[a, b], r + basis.soften[a, b]
    scale = basis.knots / math.log((basis.cutoff + basis.soften[a, b]) / start)
    t = scale * math.log(shifted / start)
    return max(int(t), 0), t - max(int(t), 0), scale / shifted, -scale / shifted**2


@kernel
def pair_curve(basis: Basis, weights: np.ndarray, a: int, b: int, r: np.ndarray) -> np.ndarray:
    """Rows of u and u' of one pair of species."""
    curve = np.zeros((2, len(r)))
    for n in range(len(r)):
        first, t, rate, _ = _pair_place(basis, a, b, r[n])
        for k in range(min(4, basis.knots - first)):
            value, slope, _ = _splines(t, k)
            curve[0, n] += weights[basis.pair[a, b] + first + k] * value
            curve[1, n] += weights[basis.pair[a, b] + first + k] * slope * rate
    return curve


@kernel
def arm_bumps(basis: Basis, r: float, out: np.ndarray) -> None:
    """Rows of B, B' and B'' at r. Inwards the first bumps fall to zero, as B-splines do."""
    rate = BUMPS / (basis.arm - basis.shortest)
    t = (r - basis.shortest) * rate
    first = math.floor(t)
    out[:] = 0
    for k in range(max(0, -first), min(4, BUMPS - first)):
        value, slope, bend = _splines(t - first, k)
        out[0, first + k], out[1, first + k], out[2, first + k] = (
            value,
            slope * rate,
            bend * rate**2,
        )


@kernel
def pair_terms(
    basis: Basis,
    dim: int,
    own: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray,
    vectors: np.ndarray,
    gradients: np.ndarray,
    laplacian: np.ndarray,
) -> None:
    """Adds ∇_i φ to `gradients` (centres, 3, terms), and Σ_i ∇²_i φ to `laplacian`."""
    for i in range(len(own)):
        for n in range(starts[i], starts[i + 1]):
            r = math.sqrt(vectors[n, 0] ** 2 + vectors[n, 1] ** 2 + vectors[n, 2] ** 2) + 1e-6
            first, t, rate, change = _pair_place(basis, own[i], others[n], r)
            for k in range(min(4, basis.knots - first)):
                column, (_, slope, bend) = basis.pair[own[i], others[n]] + first + k, _splines(t, k)
                laplacian[column] += bend * rate**2 + slope * (change + (dim - 1) * rate / r)
                for a in range(3):
                    gradients[i, a, column] -= slope * rate * vectors[n, a] / r


@kernel
def triplet_terms(
    basis: Basis,
    dim: int,
    centres: np.ndarray,
    species: np.ndarray,
    rows: np.ndarray,
    neighbours: tuple[np.ndarray, np.ndarray, np.ndarray],
    gradients: np.ndarray,
    laplacian: np.ndarray,
) -> None:
    """The same for the terms φ = ½ Σ B_n(r_j) B_m(r_k) c^l, over the arms j ≠ k of each centre.

    `rows` gives each particle's row of `gradients`, or −1. Over a triplet's three particles the
    Laplacian is 2(∇²_u + ∇²_v + ∇_u·∇_v), with u and v its arms. It is credited to the centre.
    """
    starts, index, vectors = neighbours
    width = basis.triplet.shape[1]
    units, lengths = np.empty((MOST_ARMS, 3)), np.empty(MOST_ARMS)
    bumps, offsets = np.empty((MOST_ARMS, 3, BUMPS)), np.empty(MOST_ARMS, np.int64)
    # Sums over k, by m and l: of B c^l, of its gradient by u, and of the Laplacian's factors on
    # B'_n(r_j) and on B_n(r_j).
    sums = np.empty((width, POWERS, 6))
    for place, i in enumerate(centres):
        first, count = starts[place], min(starts[place + 1] - starts[place], MOST_ARMS)
        for j in range(count):
            x, y, z = vectors[first + j, 0], vectors[first + j, 1], vectors[first + j, 2]
            r = lengths[j] = math.sqrt(x * x + y * y + z * z) + 1e-6
            units[j, 0], units[j, 1], units[j, 2] = x / r, y / r, z / r
            offsets[j] = BUMPS * species[index[first + j]] if width > BUMPS else 0
            arm_bumps(basis, lengths[j], bumps[j])
        for j in range(count):
            sums[:] = 0
            for k in range(count):
                if k != j:
                    _add_arm(units, lengths, j, k, dim, bumps[k], sums[offsets[k] :])
            own, other = rows[i], rows[index[first + j]]
            for n in range(BUMPS):
                value, slope, bend = bumps[j, 0, n], bumps[j, 1, n], bumps[j, 2, n]
                for m in range(width if value else 0):
                    for power in range(POWERS):
                        column, s = (
                            basis.triplet[species[i], offsets[j] + n, m, power],
                            sums[m, power],
                        )
                        for a in range(3):
                            pull = slope * units[j, a] * s[0] + value * s[1 + a]
                            if other >= 0:
                                gradients[other, a, column] += pull
                            if own >= 0:
                                gradients[own, a, column] -= pull
                        if own >= 0:
                            radial = bend + (dim - 1) * slope / lengths[j]
                            laplacian[column] += 2 * radial * s[0] + slope * s[4] + value * s[5]


@inline
def _add_arm(
    units: np.ndarray,
    lengths: np.ndarray,
    j: int,
    k: int,
    dim: int,
    bumps: np.ndarray,
    sums: np.ndarray,
) -> None:
    c = units[j, 0] * units[k, 0] + units[j, 1] * units[k, 1] + units[j, 2] * units[k, 2]
    sine, near, far = 1 - c * c, 1 / lengths[j], 1 / lengths[k]
    h, dh, ddh = 1.0, 0.0, 0.0
    for power in range(POWERS):
        angular = 2 * near**2 * (sine * ddh - (dim - 1) * c * dh)
        angular += near * far * ((dim - 2 + c * c) * dh - c * sine * ddh)
        for m in range(BUMPS):
            g, dg = bumps[0, m], bumps[1, m]
            sums[m, power, 0] += g * h
            for a in range(3):
                sums[m, power, 1 + a] += g * dh * near * (units[k, a] - c * units[j, a])
            sums[m, power, 4] += dg * h * c + g * dh * sine * far
            sums[m, power, 5] += g * angular + dg * dh * sine * near
        h, dh, ddh = h * c, dh * c + h, ddh * c + 2 * dh

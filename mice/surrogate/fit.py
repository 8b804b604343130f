"""Score matching: minimise ⟨½|∇U|² − ∇²U⟩, which is one linear solve and needs no ln Z."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mice.particles.frames import Frame
from mice.particles.pieces import Pieces
from mice.particles.potential import BUMPS, POWERS, STEPS, TERMS, Potential, tabulate
from mice.settings import Surrogate
from mice.surrogate.basis import Basis, arm_bumps, make_basis, pair_curve, pair_terms, triplet_terms
from mice.threads import in_threads

MOST_TRAINING, MOST_VALIDATION, CHUNK = 60_000, 20_000, 3000
"""Particles."""

CORE_PAIRS = 30
"""So many of the closest pairs lie inside the splines' start."""

WALL = 50.0
"""The least slope of the wall that stands there."""

TRIPLET_WALL = 1500.0
"""With triplets it also rises as this times the square of the depth, since they may be anything
there, and would otherwise draw particles in."""

SMOOTHING, RIDGE = 100.0, 1e-7
"""Each is about what one pair, or one part in 10⁷ of the data, would weigh."""


@dataclass(frozen=True, eq=False)
class Model:
    """q ∝ e^(−U).

    Attributes:
        weights: θ: those of the pairs, then of any triplets.
        curvature: The mean of ∂²U/∂x² in the data.
        score: The fit's loss per particle on the validation split; lower is better.
    """

    basis: Basis
    weights: np.ndarray
    curvature: float
    score: float

    @property
    def has_triplets(self) -> bool:
        return len(self.weights) > int(self.basis.triplet.min())

    @cached_property
    def potential(self) -> Potential:
        basis, kinds = self.basis, len(self.basis.core)

        def pairs(r: np.ndarray) -> Any:
            curves = [[self._walled(a, b, r) for b in range(kinds)] for a in range(kinds)]
            return np.moveaxis(np.array(curves), 2, 0)

        potential = tabulate(pairs, basis.cutoff)
        if not self.has_triplets:
            return potential
        bumps = np.empty((STEPS + 2, 3, BUMPS))
        for step, out in enumerate(bumps):
            arm_bumps(basis, step * basis.arm / STEPS, out)
        arms = basis.triplet.shape[1] // BUMPS
        weights = self.weights[basis.triplet].reshape(kinds, arms, BUMPS, arms, -1).swapaxes(2, 3)
        weights = np.pad(weights, [(0, 0)] * 4 + [(0, TERMS - BUMPS * POWERS)])
        weights = np.ascontiguousarray(weights.reshape(kinds, arms, arms, -1))
        return potential._replace(
            bumps=bumps[:, :2].astype(np.float32), weights=weights.astype(np.float32), arm=basis.arm
        )

    def _walled(self, a: int, b: int, r: np.ndarray) -> np.ndarray:
        """Inside the core no data guides the splines. There u only rises, and ends flat at zero."""
        core = self.basis.core[a, b]
        energy, slope = pair_curve(self.basis, self.weights, a, b, np.maximum(r, core))
        steep, x = max(WALL, -slope[0]), np.minimum(r / core, 1)
        rise = steep * core * np.where(x > 0.5, 1 - x, 0.75 - x**2)
        slope = np.where(x < 1, -steep * np.minimum(2 * x, 1), slope)
        stiff = TRIPLET_WALL * self.has_triplets * core * (1 - x**2)
        return np.array([energy + rise + stiff * core * (1 - x**2) / 4, slope - stiff * x])


def fit_models(pieces: Pieces, settings: Surrogate, threads: int | str = "auto") -> list[Model]:
    """The model of pairs and, unless the settings forbid it, that with triplets too."""
    dim = pieces.frames.dim
    basis = make_basis(_cores(pieces, settings.cutoff), settings.cutoff, settings.knots, dim)
    sizes = [basis.triplet.min(), basis.triplet.max() + 1][: 1 + (settings.triplets is not False)]
    train = _moments(basis, dim, sizes[-1], pieces.particles("train", most=MOST_TRAINING), threads)
    held = _moments(
        basis, dim, sizes[-1], pieces.particles("validation", most=MOST_VALIDATION), threads
    )
    both = [first + second for first, second in zip(train, held, strict=True)]
    models = []
    for size in sizes:
        trial, weights = (_solve(basis, each[0], each[1], size) for each in (train, both))
        score = trial @ (held[0][:size, :size] @ trial / 2 - held[1][:size]) / held[2]
        curvature = weights @ both[1][:size] / both[2] / dim
        models.append(Model(basis, weights, float(curvature), float(score)))
    return models


def _cores(pieces: Pieces, cutoff: float) -> np.ndarray:
    kinds, keys, distances = pieces.frames.kinds, [], []
    for frame, centres, _ in pieces.particles("train", "validation", most=MOST_TRAINING):
        found = frame.neighbours(0.75 * cutoff, centres)
        ends = np.sort([frame.species[centres][found.centre], frame.species[found.others]], axis=0)
        keys.append(ends[0] * kinds + ends[1])
        distances.append(found.distances)
    key, r = np.concatenate(keys), np.concatenate(distances)
    core = np.full((kinds, kinds), np.quantile(r, 0.001) if len(r) else 0.75 * cutoff)
    for a, b in zip(*np.triu_indices(kinds), strict=True):
        if len(own := r[key == a * kinds + b]):
            rank = min(2 * CORE_PAIRS, len(own) // 200)  # A pair is listed from both its ends.
            core[a, b] = core[b, a] = np.partition(own, rank)[rank]
    return np.maximum(core, 0.01)


def _moments(
    basis: Basis,
    dim: int,
    size: int,
    particles: Iterable[tuple[Frame, np.ndarray, np.ndarray]],
    threads: int | str,
) -> list[Any]:
    """Σ ∇φ ∇φᵀ, Σ ∇²φ, and the number of particles in the sums."""
    chunks = [
        (frame, part)
        for frame, centres, _ in particles
        for part in np.array_split(
            centres[np.argsort(frame.positions[centres, 0])], 1 + len(centres) // CHUNK
        )
    ]

    def lane(first: int) -> list[Any]:
        gram, laplacian, count = np.zeros((size, size)), np.zeros(size), 0
        for frame, centres in chunks[first::4]:
            gradients = term_gradients(basis, dim, frame, centres, laplacian).reshape(-1, size)
            gram += gradients.T @ gradients
            count += len(centres)
        return [gram, laplacian, count]

    with threadpool_limits(1, "blas"):
        return [sum(each) for each in zip(*in_threads(lane, range(4), threads), strict=True)]


def term_gradients(
    basis: Basis, dim: int, frame: Frame, centres: np.ndarray, laplacian: np.ndarray
) -> np.ndarray:
    """∇_i φ of these particles, (centres, 3, terms). Their Σ ∇²φ is added to `laplacian`."""
    gradients, species = np.zeros((len(centres), 3, len(laplacian))), frame.species
    starts, index, vectors = frame.neighbours(basis.cutoff, centres)
    pair_terms(basis, dim, species[centres], starts, species[index], vectors, gradients, laplacian)
    if len(laplacian) > basis.triplet.min():
        rows = np.full(len(frame), -1)
        rows[centres] = np.arange(len(centres))
        near = np.union1d(centres, frame.neighbours(basis.arm, centres).others)
        found = tuple(frame.neighbours(basis.arm, near))
        triplet_terms(basis, dim, near, species, rows, found, gradients, laplacian)
    return gradients


def _solve(basis: Basis, gram: np.ndarray, laplacian: np.ndarray, size: int) -> np.ndarray:
    """Where no pair is seen, as between a crystal's shells, a spline is as smooth as can be."""
    matrix, knots = gram[:size, :size].copy(), basis.knots
    rough = np.diff(np.eye(knots + 3), 3, axis=0)[:, :knots]
    for first in np.unique(basis.pair):
        matrix[first : first + knots, first : first + knots] += SMOOTHING * rough.T @ rough
    matrix += np.diag(RIDGE * matrix.diagonal() + 0.01 * SMOOTHING)
    return np.linalg.solve(matrix, laplacian[:size])

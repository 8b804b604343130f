"""Score matching: minimise ⟨½|∇U|² − ∇²U⟩, which is one linear solve and needs no ln Z."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from mice.frame import Frame
from mice.particles.neighbours import neighbours
from mice.particles.splits import SplitFrames
from mice.settings import Surrogate
from mice.surrogate.model import Model, nested_terms
from mice.surrogate.terms import Term
from mice.threads import in_threads

MOST_TRAINING, MOST_VALIDATION, CHUNK = 60_000, 20_000, 3000
"""Particles."""

CORE_PAIRS = 30
"""So many of the closest pairs lie inside the splines' start."""

RIDGE = 1e-7
"""Each weight is held back as by this share of its data, and by a hundredth of one pair."""


def fit_models(data: SplitFrames, settings: Surrogate, threads: int | str = "auto") -> list[Model]:
    """The model of the first term, and those with one more term after another."""
    dim, models = data.frames.dim, []
    nested = nested_terms(_cores(data, settings.cutoff), dim, settings)
    train = _moments(nested[-1], data.particles("train", most=MOST_TRAINING), threads)
    held = _moments(nested[-1], data.particles("validation", most=MOST_VALIDATION), threads)
    both = [first + second for first, second in zip(train, held, strict=True)]
    for terms in nested:
        trial, weights = (_solve(terms, each[0], each[1]) for each in (train, both))
        size = len(weights)
        score = trial @ (held[0][:size, :size] @ trial / 2 - held[1][:size]) / held[2]
        curvature = weights @ both[1][:size] / both[2] / dim
        models.append(Model(terms, weights, float(curvature), float(score)))
    return models


def _cores(data: SplitFrames, cutoff: float) -> np.ndarray:
    kinds, keys, distances = data.frames.kinds, [], []
    for frame, centres, _ in data.particles("train", "validation", most=MOST_TRAINING):
        found = neighbours(frame, 0.75 * cutoff, centres)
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
    terms: Sequence[Term],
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

    def quarter(first: int) -> list[Any]:
        sums: list[Any] = [0, 0, 0]
        for frame, centres in chunks[first::4]:
            gradients, laplacian = design(terms, frame, centres)
            gradients = gradients.reshape(-1, len(laplacian))
            more = gradients.T @ gradients, laplacian, len(centres)
            sums = [total + each for total, each in zip(sums, more, strict=True)]
        return sums

    with threadpool_limits(1, "blas"):
        return [sum(each) for each in zip(*in_threads(quarter, range(4), threads), strict=True)]


def design(terms: Sequence[Term], frame: Frame, centres: np.ndarray) -> list[np.ndarray]:
    """∇_i φ of these particles, (centres, 3, weights), and their Σ ∇²φ."""
    parts = zip(*(term.design(frame, centres) for term in terms), strict=True)
    return [np.concatenate(each, axis=-1) for each in parts]


def _solve(terms: Sequence[Term], gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    size = sum(term.size for term in terms)
    matrix = gram[:size, :size] + block_diag(*(term.penalty() for term in terms))
    return np.linalg.solve(matrix + np.diag(RIDGE * matrix.diagonal() + 1), target[:size])

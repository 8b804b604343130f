"""The fit of U = θ·φ, as one linear solve that needs no ln Z.

From positions alone it is score matching, which minimises ⟨½|∇U|² − ∇²U⟩. With forces F it
minimises ⟨½|∇U + βF|²⟩, which has the same minimum and far less noise.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from mice.frame import Frame
from mice.particles.bodies import offsets_of, resultants
from mice.particles.neighbours import neighbours
from mice.particles.splits import SplitFrames
from mice.settings import Surrogate
from mice.surrogate.model import Model, nested_terms
from mice.surrogate.terms import Term
from mice.threads import in_threads

MOST_TRAINING, MOST_VALIDATION, CHUNK = 60_000, 20_000, 3000
"""Sites. With forces half as many are taken."""

CORE_PAIRS, CORE_PAIRS_WITH_FORCES = 30, 3
"""So many of the closest pairs lie inside the splines' start, but at most one for 300 sites."""

RIDGES = (1e-7, 1e-5, 1e-3, 3e-2)
"""Each weight is held back as by the first share of its data, and by a hundredth of one pair. Those
beyond the first term's take whichever share does best on validation."""

NO_MODEL = 100.0
"""The first term alone takes this share, if its fit is worse than none, as in an ideal gas."""


class Moments(NamedTuple):
    """Σ ∇φ ∇φᵀ, Σ ∇²φ and Σ −F·∇φ, over so many particles."""

    gram: np.ndarray
    laplacian: np.ndarray
    work: np.ndarray
    particles: int


def fit_models(
    data: SplitFrames,
    settings: Surrogate,
    threads: int | str = "auto",
    forces: bool = False,
    share: float = 1.0,
) -> list[Model]:
    """The model of the first term, and those with one more term after another.

    Forces settle the weights with no regard to the positions' own noise, so a fit to them may see
    the test split too. `share` is a factor on the amount of data.
    """
    frames, models = data.frames, []
    fitted, share = (("train", "test"), share / 2) if forces else (("train",), share)
    inside = CORE_PAIRS_WITH_FORCES if forces else CORE_PAIRS
    core = _cores(data, (*fitted, "validation"), settings.cutoff, inside, share)
    nested = nested_terms(core, frames.dim, settings, bool(frames.molecules))
    # In single precision and units of their own, forces give the same digits in any units.
    unit = float(np.abs(frames[0].arrays["forces"]).max()) if forces else 0.0
    train, held = (
        _moments(nested[-1], data.particles(*splits, most=most * share), unit, threads)
        for splits, most in ((fitted, MOST_TRAINING), (["validation"], MOST_VALIDATION))
    )
    both = _total([train, held])
    for terms in nested:
        size, beta = sum(term.size for term in terms), 0.0
        if forces:  # β = ⟨∇²U⟩ / ⟨−F·∇U⟩, by parts, for any U.
            weights = _solve(terms, both.gram, both.work)
            beta = float(weights @ both.laplacian[:size] / (weights @ both.work[:size]))
        targets = [beta * m.work if forces else m.laplacian for m in (train, held, both)]
        scores = {}
        for ridge in RIDGES if terms[1:] else (RIDGES[0], NO_MODEL):
            trial = _solve(terms, train.gram, targets[0], ridge)
            scores[ridge] = trial @ (held.gram[:size, :size] @ trial / 2 - targets[1][:size])
        ridge = min(scores, key=scores.__getitem__)
        weights, score = _solve(terms, both.gram, targets[2], ridge), scores[ridge] / held.particles
        curvature = weights @ both.laplacian[:size] / both.particles / frames.dim
        models.append(Model(terms, weights, float(curvature), float(score), beta / (unit or 1)))
    return models


def _cores(
    data: SplitFrames, splits: tuple[str, ...], cutoff: float, inside: int, share: float
) -> np.ndarray:
    kinds, keys, distances, seen = data.frames.kinds, [], [], 0
    for frame, centres, _ in data.particles(*splits, most=MOST_TRAINING * min(1, 2 * share)):
        found = neighbours(frame, 0.75 * cutoff, centres)
        ends = np.sort([frame.species[centres][found.centre], frame.species[found.others]], axis=0)
        seen += len(centres)
        keys.append(ends[0] * kinds + ends[1])
        distances.append(found.distances)
    key, r = np.concatenate(keys), np.concatenate(distances)
    core = np.full((kinds, kinds), np.quantile(r, 0.001) if len(r) else 0.75 * cutoff)
    for a, b in zip(*np.triu_indices(kinds), strict=True):
        if len(own := r[key == a * kinds + b]):
            rank = min(
                2 * inside, seen // 150, len(own) // 200
            )  # A pair is listed from both its ends.
            core[a, b] = core[b, a] = np.partition(own, rank)[rank]
    return np.maximum(core, 0.01)


def _moments(
    terms: Sequence[Term],
    particles: Iterable[tuple[Frame, np.ndarray, np.ndarray]],
    unit: float,
    threads: int | str,
) -> Moments:
    chunks = []
    for frame, sites, _ in particles:
        along = (frame.positions - offsets_of(frame)[0])[sites, 0].round(6)
        edges = np.quantile(along, np.linspace(0, 1, 2 + len(sites) // CHUNK)[1:-1])
        slabs = np.searchsorted(edges, along)
        chunks += [(frame, sites[slabs == slab]) for slab in np.unique(slabs)]

    def of(frame: Frame, sites: np.ndarray) -> Moments:
        gradients, laplacian = design(terms, frame, sites)
        gradients = resultants(frame, sites, gradients)
        rows, work = gradients.reshape(-1, len(laplacian)), 0 * laplacian
        if unit:
            forces = resultants(frame, sites, frame.arrays["forces"][sites])
            work = -(forces / unit).astype(np.float32).ravel() @ rows
        return Moments(rows.T @ rows, laplacian, work, len(gradients))

    with threadpool_limits(1, "blas"):
        quarters = [chunks[first::4] for first in range(min(4, len(chunks)))]
        return _total(
            in_threads(lambda part: _total(of(*each) for each in part), quarters, threads)
        )


def _total(parts: Iterable[Moments]) -> Moments:
    return reduce(lambda first, second: Moments(*map(add, first, second)), parts)


def design(terms: Sequence[Term], frame: Frame, centres: np.ndarray) -> list[np.ndarray]:
    """∇_i φ of these particles, (centres, 3, weights), and their Σ ∇²φ."""
    parts = zip(*(term.design(frame, centres) for term in terms), strict=True)
    return [np.concatenate(each, axis=-1) for each in parts]


def _solve(
    terms: Sequence[Term], gram: np.ndarray, target: np.ndarray, ridge: float = RIDGES[0]
) -> np.ndarray:
    size = sum(term.size for term in terms)
    matrix = gram[:size, :size] + block_diag(*(term.penalty() for term in terms))
    ridges = np.where(np.arange(size) < terms[0].size * (len(terms) > 1), RIDGES[0], ridge)
    return np.linalg.solve(matrix + np.diag(ridges * matrix.diagonal() + 1), target[:size])

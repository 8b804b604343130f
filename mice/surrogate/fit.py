"""The fit of U = θ·φ, as one linear solve that needs no ln Z.

From positions alone it is score matching, which minimises ⟨½|∇U|² − ∇²U⟩. With forces F it
minimises ⟨½|∇U + βF|²⟩, which has the same minimum and far less noise.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mice.frame import Frame
from mice.particles.bodies import offsets_of, resultants
from mice.particles.neighbours import neighbours
from mice.particles.splits import Part, SplitFrames
from mice.settings import Surrogate
from mice.surrogate.model import Model, nested_terms
from mice.surrogate.terms import Term
from mice.threads import in_threads

MOST_TRAINING, MOST_VALIDATION, CHUNK = 60_000, 20_000, 3000
"""Sites. With forces half as many are taken."""

CORE_PAIRS, CORE_PAIRS_WITH_FORCES = 30, 3
"""So many of the closest pairs lie inside the splines' start, but at most one for 300 sites."""

RIDGE, NO_MODEL = 1e-7, 100.0
"""Each weight is held back as by this share of its data, and by a hundredth of one pair. The first
term alone takes the second share if its fit is worse than none, as in an ideal gas."""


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
    some = data.particles(*fitted, "validation", most=MOST_TRAINING * min(1, 2 * share))
    core = _cores(some, frames.kinds, settings.cutoff, inside)
    nested = nested_terms(core, frames.dim, settings, bool(frames.molecules))
    # In single precision and units of their own, forces give the same digits in any units.
    unit = float(np.abs(frames[0].arrays["forces"]).max()) if forces else 0.0
    trained = data.particles(*fitted, most=MOST_TRAINING * share)
    held_out = data.particles("validation", most=MOST_VALIDATION * share)
    quarters, held = (_moments(nested[-1], each, unit, threads) for each in (trained, held_out))
    sums = [_total(quarters), _total(held), _total([*quarters, *held])]
    sums += [_total([*quarters[:k], *quarters[k + 1 :], *held]) for k in range(len(quarters))]
    train, validation, both = sums[:3]
    for terms in nested:
        size, beta = sum(term.size for term in terms), 0.0
        if forces:  # β = ⟨∇²U⟩ / ⟨−F·∇U⟩, by parts, for any U.
            weights = _solve(terms, both.gram, both.work)
            beta = float(weights @ both.laplacian[:size] / (weights @ both.work[:size]))
        targets = [beta * m.work if forces else m.laplacian for m in sums]
        scores = {}
        for ridge in (RIDGE,) if terms[1:] else (RIDGE, NO_MODEL):
            trial = _solve(terms, train.gram, targets[0], ridge)
            scores[ridge] = trial @ (validation.gram[:size, :size] @ trial / 2 - targets[1][:size])
        ridge = min(scores, key=scores.__getitem__)
        problems = zip(sums[2:], targets[2:], strict=True)
        weights, *jackknife = (_solve(terms, each.gram, target, ridge) for each, target in problems)
        score = scores[ridge] / validation.particles
        curvature = weights @ both.laplacian[:size] / both.particles / frames.dim
        numbers = float(curvature), float(score), beta / (unit or 1)
        models.append(Model(terms, weights, *numbers, np.array(jackknife)))
    return models


def _cores(particles: Iterable[Part], kinds: int, cutoff: float, inside: int) -> np.ndarray:
    keys, distances, seen = [], [], 0
    for frame, centres, _ in particles:
        found = neighbours(frame, 0.75 * cutoff, centres)
        ends = np.sort([frame.species[centres][found.centre], frame.species[found.others]], axis=0)
        seen += len(centres)
        keys.append(ends[0] * kinds + ends[1])
        distances.append(found.distances)
    key, r = np.concatenate(keys), np.concatenate(distances)
    core = np.full((kinds, kinds), np.quantile(r, 0.001) if len(r) else 0.75 * cutoff)
    for a, b in zip(*np.triu_indices(kinds), strict=True):
        if len(own := r[key == a * kinds + b]):
            rank = min(2 * inside, seen // 150, len(own) // 200)  # A pair is listed twice.
            core[a, b] = core[b, a] = np.partition(own, rank)[rank]
    return np.maximum(core, 0.01)


def _moments(
    terms: list[Term], particles: Iterable[Part], unit: float, threads: int | str
) -> list[Moments]:
    """Of each quarter of the particles, in the order of the run."""
    chunks, particles = [], list(particles)
    for frame, sites, _ in particles:
        along = (frame.positions - offsets_of(frame)[0])[sites, 0].round(6)
        count = max(1 + len(sites) // CHUNK, math.ceil(4 / len(particles)))
        slabs = np.searchsorted(np.quantile(along, np.linspace(0, 1, 1 + count)[1:-1]), along)
        chunks += [(frame, sites[slabs == slab]) for slab in np.unique(slabs)]

    def of(frame: Frame, sites: np.ndarray) -> Moments:
        gradients, laplacian = design(terms, frame, sites)
        gradients = resultants(frame, sites, gradients)
        rows, work = gradients.reshape(-1, len(laplacian)), 0 * laplacian
        if unit:
            forces = resultants(frame, sites, frame.arrays["forces"][sites])
            work = -(forces / unit).astype(np.float32).ravel() @ rows
        return Moments(rows.T @ rows, laplacian, work, len(gradients))

    quarters = np.array_split(np.arange(len(chunks)), min(4, len(chunks)))
    return in_threads(lambda part: _total(of(*chunks[k]) for k in part), quarters, threads)


def _total(parts: Iterable[Moments]) -> Moments:
    return reduce(lambda first, second: Moments(*map(add, first, second)), parts)


def design(terms: Sequence[Term], frame: Frame, centres: np.ndarray) -> list[np.ndarray]:
    """∇_i φ of these particles, (centres, 3, weights), and their Σ ∇²φ."""
    parts = zip(*(term.design(frame, centres) for term in terms), strict=True)
    return [np.concatenate(each, axis=-1) for each in parts]


def _solve(terms: list[Term], gram: np.ndarray, target: Any, ridge: float = RIDGE) -> np.ndarray:
    size = sum(term.size for term in terms)
    matrix = gram[:size, :size] + block_diag(*(term.penalty() for term in terms))
    return np.linalg.solve(matrix + np.diag(ridge * matrix.diagonal() + 1), target[:size])

"""The entropy of any block, as a weighted sum of the measured levels.

Every function returns the weights w of w · [s(first block), M_1, ..., M_K], so that the same
weights give a value, its error, and how much each level matters.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mice.ladder.levels import Level


def measured_weights(levels: Sequence[Level], count: int) -> np.ndarray:
    """S(pair) = 2 S(X) − M(X), applied to the first `count` levels."""
    weights = np.zeros(len(levels) + 1)
    weights[0] = levels[0].volume if levels else 1
    for level in range(1, count + 1):
        weights *= 2
        weights[level] = -1
    return weights


def area_law_weights(levels: Sequence[Level]) -> np.ndarray:
    """The paper's Eq. 10, per site: s = s(X) − d M(X) / V, for the last square X in d axes."""
    squares = [
        k for k, level in enumerate(levels) if len(set(level.block)) == 1 and not any(level.wraps)
    ]
    if not squares:
        return np.eye(len(levels) + 1)[0]
    last = squares[-1]
    weights = measured_weights(levels, last)
    weights[last + 1] = -len(levels[last].block)
    return weights / levels[last].volume


def block_weights(
    levels: Sequence[Level], shape: Sequence[int], wraps: Sequence[bool]
) -> np.ndarray:
    """The entropy of a block that is at least as large as the last pair."""
    if levels and levels[-1].pair == tuple(shape):
        return measured_weights(levels, len(levels))
    count = len(levels)
    while count and levels[count - 1].two_seams:
        count -= 1
    per_site, coefficients = _fit(levels, count, len(shape))
    return per_site * math.prod(shape) + _boundary_terms(shape, wraps) @ coefficients


def bulk_weights(levels: Sequence[Level], axes: int) -> np.ndarray:
    """The entropy per site of the infinite system; for a thin periodic box, of its tube."""
    tube = bool(levels) and not levels[-1].two_seams
    return _fit(levels, len(levels) if tube else _unwrapped(levels), axes)[0]


def constant_weights(levels: Sequence[Level], axes: int) -> np.ndarray:
    """The constant c of M = αℓ + c."""
    return _fit(levels, _unwrapped(levels), axes)[1][-1]


def _unwrapped(levels: Sequence[Level]) -> int:
    return sum(not any(level.wraps) for level in levels)


def _boundary_terms(shape: Sequence[int], wraps: Sequence[bool]) -> np.ndarray:
    """What S − sV is linear in: the size of each kind of face, then of edge, then a constant.

    In 2D these are the two side lengths and 1. An axis that wraps has no faces and no edges. In
    1D the constant belongs to the two ends, so a ring lacks it.
    """
    axes = range(len(shape))
    cuts = [cut for n in range(1, len(shape)) for cut in itertools.combinations(axes, n)]
    sizes = [
        0 if any(wraps[a] for a in cut) else math.prod(shape[a] for a in axes if a not in cut)
        for cut in cuts
    ]
    return np.array([*sizes, len(shape) > 1 or not wraps[0]], float)


def _fit(levels: Sequence[Level], count: int, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Solve S = sV + Σ coefficient × boundary term, from the top of the first `count` levels.

    Each level gives one equation, M = 2 S(X) − S(pair); in 2D that is M = αℓ + c, with one α per
    axis. The largest levels that fix the coefficients are used.
    """
    top, wraps = (
        (levels[count - 1].pair, levels[count - 1].wraps)
        if count
        else (levels[0].block if levels else (1,) * axes, (False,) * axes)
    )
    rows: list[np.ndarray] = []
    used = []
    for index in reversed(range(count)):
        level = levels[index]
        if level.wraps != wraps or level.two_seams:
            break
        row = 2 * _boundary_terms(level.block, wraps) - _boundary_terms(level.pair, wraps)
        if np.linalg.matrix_rank(np.array([*rows, row])) > len(rows):
            rows.append(row)
            used.append(index + 1)
    terms = _boundary_terms(top, wraps)
    coefficients = np.zeros((len(terms), len(levels) + 1))
    if rows:
        # Where the levels leave a choice, prefer faces and edges to the constant.
        preference = np.array([1.0] * (len(terms) - 1) + [1e-3])
        coefficients[:, used] = preference[:, None] * np.linalg.pinv(np.array(rows) * preference)
    per_site = (measured_weights(levels, count) - terms @ coefficients) / math.prod(top)
    return per_site, coefficients

"""The entropy of any block, as a weighted sum of the measured levels.

Every function returns the weights w of w · [s(first block), M_1, ..., M_K], so that the same
weights give a value, its error, and how much each level matters.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mice.ladder.levels import Level, top_level
from mice.lattice.ensemble import Shape


def measured_weights(levels: Sequence[Level], shape: Sequence[int]) -> np.ndarray:
    """S(A ∪ B) = S(A) + S(B) − M(A; B), from the first block up to a pair of this shape."""
    unit = np.eye(len(levels) + 1)
    first = levels[0].block if levels else tuple(shape)
    known = {first: math.prod(first) * unit[0]}
    for level, information in zip(levels, unit[1:], strict=True):
        known[level.pair] = known[level.block] + known[level.other] - information
    return known[tuple(shape)]


def area_weights(levels: Sequence[Level]) -> np.ndarray:
    """The paper's Eq. 10, per site: s = s(X) − d M(X) / V, for the last square X in d axes."""
    plain = [k for k, level in enumerate(levels) if not (any(level.wraps) or level.aside)]
    last = max((k for k in plain if len(set(levels[k].block)) == 1), default=None)
    if last is None:
        return np.eye(len(levels) + 1)[0]
    weights = measured_weights(levels, levels[last].block)
    weights[last + 1] = -len(levels[last].block)
    return weights / levels[last].volume


def block_weights(levels: Sequence[Level], shape: Shape, wraps: Sequence[bool]) -> np.ndarray:
    """The entropy of a pair that was measured, or of a larger block."""
    if any(level.pair == tuple(shape) for level in levels):
        return measured_weights(levels, shape)
    count = len(levels)
    while count and (levels[count - 1].two_seams or levels[count - 1].aside):
        count -= 1
    per_site, coefficients = _fit(levels, count, len(shape))
    return per_site * math.prod(shape) + _boundary_terms(shape, wraps) @ coefficients


def information_weights(levels: Sequence[Level], level: Level) -> np.ndarray:
    """The M that the levels predict for the next one."""
    wraps = [wrap and axis != level.axis for axis, wrap in enumerate(level.wraps)]
    halves = sum(block_weights(levels, shape, wraps) for shape in (level.block, level.other))
    return halves - block_weights(levels, level.pair, level.wraps)


def bulk_weights(levels: Sequence[Level], axes: int) -> np.ndarray:
    """The entropy per site of the infinite system; for a thin periodic box, of its tube."""
    tube = (top := top_level(levels)) and not top.two_seams
    return _fit(levels, len(levels) if tube else _unwrapped(levels), axes)[0]


def constant_weights(levels: Sequence[Level], axes: int) -> np.ndarray:
    """The constant c of M = αℓ + c."""
    return _fit(levels, _unwrapped(levels), axes)[1][-1]


def _unwrapped(levels: Sequence[Level]) -> int:
    return [*(any(level.wraps) for level in levels), True].index(True)


def _boundary_terms(shape: Sequence[int], wraps: Sequence[bool]) -> np.ndarray:
    """What S − sV is linear in: the size of each kind of face, then of edge, then a constant.

    In 2D these are the two side lengths and 1. An axis that wraps has no faces and no edges. In
    1D the constant belongs to the two ends, so a ring lacks it.
    """
    axes = range(len(shape))
    cuts = [cut for n in range(1, len(shape)) for cut in itertools.combinations(axes, n)]
    sizes = [math.prod(not wraps[a] if a in cut else shape[a] for a in axes) for cut in cuts]
    return np.array([*sizes, len(shape) > 1 or not wraps[0]], float)


def _fit(levels: Sequence[Level], count: int, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Solve S = sV + Σ coefficient × boundary term, from the top of the first `count` levels.

    Each level gives one equation, M = S(A) + S(B) − S(pair); in 2D that is M = αℓ + c, with one α
    per axis. The largest levels that fix the coefficients are used.
    """
    first = levels[0].block if levels else (1,) * axes
    last = top_level(levels[:count])
    top, wraps = (last.pair, last.wraps) if last else (first, (False,) * axes)
    rows: dict[int, np.ndarray] = {}
    for index, level in reversed([each for each in enumerate(levels[:count]) if not each[1].aside]):
        if level.wraps != wraps or level.two_seams:
            break
        halves = _boundary_terms(level.block, wraps) + _boundary_terms(level.other, wraps)
        row = halves - _boundary_terms(level.pair, wraps)
        if np.linalg.matrix_rank(np.array([*rows.values(), row])) > len(rows):
            rows[index + 1] = row
    terms = _boundary_terms(top, wraps)
    coefficients = np.zeros((len(terms), len(levels) + 1))
    if rows:
        # Where the levels leave a choice, prefer faces and edges to the constant.
        preference = np.array([1.0] * (len(terms) - 1) + [1e-3])
        inverse = np.linalg.pinv(np.array([*rows.values()]) * preference)
        coefficients[:, list(rows)] = preference[:, None] * inverse
    per_site = (measured_weights(levels, top) - terms @ coefficients) / math.prod(top)
    return per_site, coefficients

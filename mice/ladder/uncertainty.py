"""The parts of the ladder's error that are not sampling noise."""

import math

import numpy as np

from mice.ladder.climb import Climb, Rule
from mice.ladder.extrapolation import block_weights, constant_weights, top_level
from mice.ladder.levels import Level
from mice.statistics.error_model import CORNERS, FALL, SHORT, Shortfall
from mice.statistics.measurement import paired_gain


def extrapolation_error(climb: Climb, rule: Rule) -> float:
    """Per site: what is left to change, judged by the last doubling of each unspanned side.

    An unresolved level is still a lower bound on its M, so what it would subtract counts in full.
    """
    resolved, box = climb.resolved, climb.box
    levels, value = resolved.levels, resolved.apply(rule)
    top = highest.pair if (highest := top_level(levels)) else (1,) * len(box.shape)
    growing = [a for a, side in enumerate(top) if side < box.shape[a]] or range(len(top))
    last = {level.axis: index for index, level in enumerate(levels) if not level.aside}
    change = abs(value - resolved.first(min(last.get(a, 0) for a in growing)).apply(rule))
    tight = any(box.periodic[a] and top[a] < box.shape[a] < SHORT for a in growing)
    fall = 1 if tight else np.clip(min(top[a] for a in growing), 2, FALL)
    left_out = max(0.0, value - climb.first(len(levels) + 1).apply(rule))
    return math.hypot(change / fall, left_out)


def box_doubt(climb: Climb) -> float:
    """Per site: what blocks cannot tell of a box that the ladder does not span."""
    box = climb.box
    constant = climb.value(constant_weights(climb.levels, len(box.shape))) * any(box.periodic)
    cut, closed = (
        block_weights(climb.levels, box.shape, e) for e in (box.periodic, box.maybe_periodic)
    )
    faces = climb.value(cut - closed)  # Those of an undecided axis may not be there.
    return math.hypot(math.hypot(CORNERS * constant, faces) / math.prod(box.shape), box.conserved)


def training_shortfall(climb: Climb, weights: np.ndarray) -> Shortfall:
    """What the entropy would lose if each M were as much too low as the checks suggest."""
    levels, measured = climb.levels, climb.measurements
    trained = np.array([each.status == "trained" for each in measured])
    weak = np.zeros(len(measured))
    if climb.audit and climb.audit[0] in levels:
        index = levels.index(climb.audit[0]) + 1
        seams = np.array([0, *(level.seam for level in levels)])
        weak = paired_gain(climb.audit[1], measured[index]) * trained * seams / seams[index]
    for index, level in enumerate(levels, start=1):
        # Larger blocks share at least the information of the smaller ones inside them.
        below = [k + 1 for k in range(index - 1) if _is_inside(levels[k], level)]
        if below and trained[index]:
            weak[index] = max(weak[index], paired_gain(measured[below[-1]], measured[index]))
    size, sites = np.abs(weights) * climb.box.scale, [1, *(math.prod(e.pair) for e in levels)]
    last = max(np.flatnonzero(~trained), key=lambda index: sites[index])
    return Shortfall(
        unfinished=float(size @ [each.unfinished for each in measured]),
        overfit=float(size @ [each.overfit for each in measured]),
        weak=float(size @ weak),
        counting=measured[last].residual / sites[last] * climb.box.scale,
    )


def _is_inside(small: Level, large: Level) -> bool:
    fits = np.less_equal([small.block, small.other], [large.block, large.other])
    return small.axis == large.axis and bool(fits.all())

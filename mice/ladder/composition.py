"""From measured levels to an entropy, its error bar and its warnings. Nothing here trains."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mice.estimate import Estimate, LevelEstimate
from mice.findings import warning
from mice.ladder.climb import Climb, Rule
from mice.ladder.extrapolation import area_weights, block_weights, bulk_weights, constant_weights
from mice.ladder.levels import Level, doublings, top_level
from mice.lattice.ensemble import Box
from mice.statistics.error_model import CORNERS, FALL, SHORT, Shortfall, noticeable
from mice.statistics.measurement import Measurement, paired_gain
from mice.statistics.splits import sampling_error


def box_weights(levels: Sequence[Level], box: Box) -> np.ndarray:
    return block_weights(levels, box.shape, box.periodic) / math.prod(box.shape)


def compose(climb: Climb, extrapolation: str = "fit", smallest_block: bool = True) -> Estimate:
    """s = s(site) − Σ M_k / (2 V_k), over the resolved levels and the extrapolated ones."""
    if not smallest_block:
        ideal = Measurement(climb.box.offset, [0.0] * len(climb.site.influence), "counted")
        unlimited = replace(climb.box, limits=(-math.inf, math.inf))
        climb = replace(climb, box=unlimited, site=ideal, whole=None)
    box, resolved = climb.box, climb.resolved
    fitted: Rule = partial(box_weights, box=box)
    whole = area_weights if extrapolation == "area" else fitted
    bulk = area_weights if extrapolation == "area" else partial(bulk_weights, axes=len(box.shape))

    weights = whole(resolved.levels)
    entropy, sampling = resolved.value(weights), resolved.error(weights)
    shortfall = training_shortfall(resolved, weights)
    if extrapolation == "area":
        beyond = abs(entropy - resolved.apply(fitted))
    elif climb.whole:
        volume, shortfall, beyond = math.prod(box.shape), Shortfall(), 0.0
        noise = sampling_error(climb.whole.influence, climb.inflation)
        entropy = climb.whole.value / volume
        sampling = math.hypot(noise, climb.whole.residual) / volume
    elif resolved.levels and resolved.levels[-1].pair == box.shape:
        beyond = 0.0
    else:
        beyond = math.hypot(extrapolation_error(climb, whole), box_doubt(resolved))

    independent = climb.site.value if smallest_block and not climb.whole else math.inf
    sampling, beyond = sampling * box.scale, beyond * box.scale
    parts = {"sampling": sampling, "training": shortfall.total, "extrapolation": beyond}
    error, weights = math.hypot(*parts.values()), bulk(resolved.levels)
    bulk_error = box.scale * math.hypot(resolved.error(weights), extrapolation_error(climb, bulk))
    bulk_error = math.hypot(bulk_error, training_shortfall(resolved, weights).total)
    entropy, in_bulk = (box.report(min(s, independent)) for s in (entropy, resolved.value(weights)))
    rows, warnings = tuple(_rows(climb)), tuple(_warnings(climb, shortfall, parts))
    return Estimate(entropy, error, in_bulk, rows, warnings, parts, bulk_error)


def probe(level: Level, measured: Measurement, inflation: float) -> Estimate:
    """The result of one level run alone: M, and no entropy."""
    error = sampling_error(measured.influence, inflation)
    row = LevelEstimate(level.block, level.axis, measured.value, error, measured.status, math.nan)
    unresolved = measured.status == "unresolved"
    warnings = [_unresolved(level, "Choose a smaller ladder.only.")] if unresolved else []
    if measured.unfinished > max(0.03 * measured.value, 2 * error):
        text = "M was still improving when training ended. Raise ladder.steps."
        warnings.append(warning("still_improving", text))
    return Estimate(math.nan, math.nan, math.nan, (row,), tuple(warnings))


def _unresolved(level: Level, remedy: str) -> str:
    shape = "x".join(map(str, level.block))
    text = f"Level {shape} is unresolved: its M is too large to measure, and is only a lower bound."
    return warning("unresolved", f"{text} {remedy}")


def _warnings(climb: Climb, shortfall: Shortfall, parts: dict[str, float]) -> Iterator[str]:
    particles = climb.box.scale != 1
    yield from shortfall.warnings("ladder", parts["sampling"], particles)
    for level in climb.levels[len(climb.resolved.levels) :][:1]:
        left_out = "It is left out, and the entropy is extrapolated from the levels below."
        yield _unresolved(level, f"{left_out} Use method=chain, or raise ladder.batch_size.")
    if noticeable(parts["extrapolation"], parts["sampling"], particles):
        cause = f"extrapolating to the box is uncertain by {parts['extrapolation']:.2g}"
        remedy = "Raise ladder.largest if the box has room, or compare with method=chain."
        yield warning("area_law", f"Area law not reached: {cause}. {remedy}")


def _rows(climb: Climb) -> Iterator[LevelEstimate]:
    box, resolved = climb.box, climb.resolved
    levels = resolved.levels

    def row(level: Level, pair: np.ndarray, measured: Measurement) -> LevelEstimate:
        error = sampling_error(measured.influence, climb.inflation)
        running = box.report(resolved.value(pair) / math.prod(level.pair))
        other = level.other if level.uneven else None
        found = measured.value, error, measured.status
        return LevelEstimate(level.block, level.axis, *found, running, other)

    for index, (level, measured) in enumerate(climb.rungs):
        measured = measured if index < len(levels) else replace(measured, status="unresolved")
        if not level.aside or index >= len(levels):
            yield row(level, block_weights(levels, level.pair, level.wraps), measured)
    if not (top := top_level(levels)) or len(levels) < len(climb.rungs):
        return
    # The fit says little of a single level that wraps round the box, so none is shown.
    reach = [side - wrap for side, wrap in zip(box.shape, box.periodic, strict=True)]
    block = block_weights(levels, top.pair, top.wraps)
    for level in doublings(top.pair, reach, box.shape, box.periodic):
        pair = block_weights(levels, level.pair, level.wraps)
        weights, block = 2 * block - pair, pair
        influence = (weights @ [each.influence for each in resolved.measurements]).tolist()
        yield row(level, pair, Measurement(resolved.value(weights), influence, "extrapolated"))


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
    weights = partial(block_weights, climb.levels, box.shape)
    # The faces of an undecided axis may not be there.
    faces = climb.value(weights(box.periodic) - weights(box.maybe_periodic))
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
        below = [k + 1 for k in range(index - 1) if level.contains(levels[k])]
        if below and trained[index]:
            weak[index] = max(weak[index], paired_gain(measured[below[-1]], measured[index]))
    size, sites = np.abs(weights) * climb.box.scale, [1, *(math.prod(e.pair) for e in levels)]
    last = max(np.flatnonzero(~trained), key=lambda index: sites[index])
    unfinished, overfit = (size @ [(each.unfinished, each.overfit) for each in measured]).tolist()
    counting = measured[last].residual / sites[last] * climb.box.scale
    return Shortfall(unfinished, overfit, float(size @ weak), counting)

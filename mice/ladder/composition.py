"""From measured levels to an entropy, its error bar and its warnings. Nothing here trains."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mice.estimate import Estimate, LevelEstimate
from mice.findings import warning
from mice.ladder.climb import Climb, Rule
from mice.ladder.extrapolation import (
    area_law_weights,
    block_weights,
    bulk_weights,
    measured_weights,
    top_level,
)
from mice.ladder.levels import Level, doublings
from mice.ladder.uncertainty import box_doubt, extrapolation_error, training_shortfall
from mice.lattice.ensemble import Box
from mice.statistics.error_model import Shortfall, noticeable
from mice.statistics.measurement import Measurement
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
    whole: Rule = fitted
    bulk: Rule = partial(bulk_weights, axes=len(box.shape))
    if extrapolation == "area":
        whole = bulk = area_law_weights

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
    parts = {
        "sampling": sampling * box.scale,
        "training": shortfall.total,
        "extrapolation": beyond * box.scale,
    }
    weights = bulk(resolved.levels)
    bulk_error = box.scale * math.hypot(resolved.error(weights), extrapolation_error(climb, bulk))
    return Estimate(
        entropy=box.report(min(entropy, independent)),
        error=math.hypot(*parts.values()),
        bulk_entropy=box.report(min(resolved.value(weights), independent)),
        levels=tuple(_rows(climb)),
        warnings=tuple(_warnings(climb, shortfall, parts)),
        error_parts=parts,
        bulk_error=math.hypot(bulk_error, training_shortfall(resolved, weights).total),
    )


def probe(level: Level, measured: Measurement, inflation: float) -> Estimate:
    """The result of one level run alone: M, and no entropy."""
    error = sampling_error(measured.influence, inflation)
    row = LevelEstimate(level.block, level.axis, measured.value, error, measured.status, math.nan)
    warnings = []
    if measured.status == "unresolved":
        warnings.append(_unresolved(level, "Choose a smaller ladder.only."))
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
        yield warning(
            "area_law",
            "Area law not reached: extrapolating to the box is uncertain by "
            f"{parts['extrapolation']:.2g}. Raise ladder.largest if the box has room, or compare "
            "with method=chain.",
        )


def _rows(climb: Climb) -> Iterator[LevelEstimate]:
    box, resolved = climb.box, climb.resolved
    levels = resolved.levels

    def row(level: Level, pair: np.ndarray, measured: Measurement) -> LevelEstimate:
        error = sampling_error(measured.influence, climb.inflation)
        running = box.report(resolved.value(pair) / math.prod(level.pair))
        other = level.other if level.uneven else None
        return LevelEstimate(
            level.block, level.axis, measured.value, error, measured.status, running, other
        )

    for level, measured in resolved.rungs:
        if not level.aside:
            yield row(level, measured_weights(levels, level.pair), measured)
    for level, measured in climb.rungs[len(levels) :]:
        pair = block_weights(levels, level.pair, level.wraps)
        yield row(level, pair, replace(measured, status="unresolved"))
    if not (top := top_level(levels)) or len(levels) < len(climb.rungs):
        return
    # The fit says little of a single level that wraps round the box, so none is shown.
    reach = [side - wrap for side, wrap in zip(box.shape, box.periodic, strict=True)]
    block = measured_weights(levels, top.pair)
    for level in doublings(top.pair, reach, box.shape, box.periodic):
        pair = block_weights(levels, level.pair, level.wraps)
        weights, block = 2 * block - pair, pair
        influence = (weights @ [each.influence for each in resolved.measurements]).tolist()
        yield row(level, pair, Measurement(resolved.value(weights), influence, "extrapolated"))

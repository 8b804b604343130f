"""From measured levels to an entropy, its error bar and its warnings. Nothing here trains."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mice.data.ensemble import Box
from mice.data.measurement import Measurement, paired_gain
from mice.data.splits import sampling_error
from mice.estimate import Estimate, LevelEstimate
from mice.ladder.extrapolation import (
    area_law_weights,
    block_weights,
    bulk_weights,
    constant_weights,
    measured_weights,
)
from mice.ladder.levels import Level, doublings
from mice.training.shortfall import Shortfall, noticeable

__all__ = ["Climb", "box_weights", "compose", "probe"]


@dataclass(frozen=True)
class Climb:
    """Everything that was measured on the way up.

    Attributes:
        widen: The factor on sampling errors.
        site: The entropy of one site.
        levels: Each level with its M, smallest first.
        audit: A level, and its M according to an independent critic.
        whole: The entropy of the whole box, where it could be counted outright.
    """

    box: Box
    widen: float
    site: Measurement
    levels: Sequence[tuple[Level, Measurement]]
    audit: tuple[Level, Measurement] | None = None
    whole: Measurement | None = None


def box_weights(levels: Sequence[Level], box: Box) -> np.ndarray:
    return block_weights(levels, box.shape, box.periodic) / math.prod(box.shape)


def compose(climb: Climb, extrapolation: str = "fit", smallest_block: bool = True) -> Estimate:
    """s = s(site) − Σ M_k / (2 V_k), over the resolved levels and the extrapolated ones."""
    box, axes = climb.box, len(climb.box.shape)
    statuses = [measured.status for _, measured in climb.levels]
    resolved = statuses.index("unresolved") if "unresolved" in statuses else len(statuses)
    levels = [level for level, _ in climb.levels[:resolved]]
    measured = [climb.site, *(each for _, each in climb.levels[:resolved])]
    values = np.array([each.value for each in measured])
    influences = np.array([each.influence for each in measured])
    if not smallest_block:
        values[0], influences[0] = box.offset, 0

    def parts(rule: Callable[[Sequence[Level]], np.ndarray], exact: bool) -> dict[str, float]:
        weights, earlier = rule(levels), rule(levels[: max(0, len(levels) - axes)])
        change = weights - np.pad(earlier, (0, len(weights) - len(earlier)))
        return {
            "sampling": sampling_error(weights @ influences, climb.widen),
            "training": _shortfall(climb, levels, measured, weights).total / box.scale,
            "extrapolation": 0.0 if exact else abs(change @ values) / 4,
        }

    def fitted_bulk(some: Sequence[Level]) -> np.ndarray:
        return bulk_weights(some, axes)

    def fitted_box(some: Sequence[Level]) -> np.ndarray:
        return box_weights(some, box)

    whole_rule = area_law_weights if extrapolation == "area" else fitted_box
    bulk_rule = area_law_weights if extrapolation == "area" else fitted_bulk
    spanned = bool(levels) and levels[-1].pair == box.shape and extrapolation == "fit"
    entropy, errors = float(whole_rule(levels) @ values), parts(whole_rule, spanned)
    if extrapolation == "area":
        errors["extrapolation"] = abs(entropy - fitted_box(levels) @ values)
    if any(box.periodic) and not spanned:
        # A periodic box keeps the part of c that is order, and lacks the part that is corners.
        doubt = abs(constant_weights(levels, axes) @ values) / 2 / math.prod(box.shape)
        errors["extrapolation"] = math.hypot(errors["extrapolation"], doubt)
    shortfall = _shortfall(climb, levels, measured, whole_rule(levels))
    if climb.whole and extrapolation == "fit" and smallest_block:
        volume, shortfall = math.prod(box.shape), Shortfall()
        entropy = climb.whole.value / volume
        sampling = sampling_error(np.array(climb.whole.influence), climb.widen)
        errors = {
            "sampling": math.hypot(sampling, climb.whole.residual) / volume,
            "training": 0.0,
            "extrapolation": 0.0,
        }

    errors = {name: float(error * box.scale) for name, error in errors.items()}
    warnings = shortfall.warnings("ladder", errors["sampling"], box.scale != 1)
    if resolved < len(statuses):
        warnings.append(
            _unresolved(climb.levels[resolved][0])
            + (
                "It is left out, and the entropy is extrapolated from the levels below. Compare "
                "with method=chain, or raise ladder.batch_size."
            )
        )
    if noticeable(errors["extrapolation"], errors["sampling"], box.scale != 1):
        warnings.append(
            f"Area law not reached: extrapolating to the box is uncertain by "
            f"{errors['extrapolation']:.2g}. Raise ladder.largest if the box has room, or compare "
            "with method=chain."
        )
    return Estimate(
        entropy=box.report(entropy),
        error=math.hypot(*errors.values()),
        bulk_entropy=box.report(float(bulk_rule(levels) @ values)),
        levels=tuple(_rows(climb, levels, values, influences)),
        warnings=tuple(warnings),
        error_parts=errors,
        bulk_error=box.scale * math.hypot(*parts(bulk_rule, False).values()),
    )


def probe(level: Level, measured: Measurement, widen: float) -> Estimate:
    """The result of one level run alone: M, and no entropy."""
    error = sampling_error(np.array(measured.influence), widen)
    row = LevelEstimate(level.block, level.axis, measured.value, error, measured.status, math.nan)
    warnings = [_unresolved(level) + " Choose a smaller ladder.only."] * (
        measured.status == "unresolved"
    )
    if measured.unfinished > max(0.03 * measured.value, 2 * error):
        warnings.append("M was still improving when training ended. Raise ladder.steps.")
    return Estimate(math.nan, math.nan, math.nan, (row,), tuple(warnings))


def _unresolved(level: Level) -> str:
    shape = "x".join(map(str, level.block))
    return f"Level {shape} is unresolved: a few marginal pairs carry its estimate of M."


def _shortfall(
    climb: Climb, levels: Sequence[Level], measured: Sequence[Measurement], weights: np.ndarray
) -> Shortfall:
    """What the entropy would lose if each M were as much too low as the checks suggest."""
    values = np.array([each.value for each in measured])
    trained = np.array([each.status == "trained" for each in measured])
    weak = np.zeros(len(measured))
    if climb.audit and climb.audit[0] in levels:
        index = levels.index(climb.audit[0]) + 1
        gain = paired_gain(climb.audit[1], measured[index])
        seams = np.array([0, *(level.volume / level.crop[0] for level in levels)])
        weak = gain * trained * seams / seams[index]
    for index, level in enumerate(levels[1:], start=2):
        # Larger blocks share at least the information of the smaller ones inside them.
        below = [k + 1 for k in range(index - 1) if levels[k].axis == level.axis]
        if below and trained[index]:
            weak[index] = max(weak[index], paired_gain(measured[below[-1]], measured[index]))
    size = np.abs(weights) * climb.box.scale
    counted = [each.residual for each in measured]
    last = max(k for k in range(len(values)) if not trained[k])
    return Shortfall(
        unfinished=float(size @ [each.unfinished for each in measured]),
        overfit=float(size @ [each.overfit for each in measured]),
        weak=float(size @ weak),
        counting=counted[last] / 2**last * climb.box.scale,
    )


def _rows(
    climb: Climb, levels: list[Level], values: np.ndarray, influences: np.ndarray
) -> list[LevelEstimate]:
    box, rows = climb.box, []
    top = levels[-1].pair if levels else (1,) * len(box.shape)
    # The fit says little of a single level that wraps round the box, so none is shown.
    reach = [side - wrap for side, wrap in zip(box.shape, box.periodic, strict=True)]
    above = doublings(top, reach, box.shape, box.periodic)
    above = [level for level, _ in climb.levels[len(levels) :]] or above
    unresolved = {level.block: each for level, each in climb.levels[len(levels) :]}
    block = measured_weights(0, len(levels))
    for index, level in enumerate([*levels, *above]):
        if index < len(levels):
            pair, status = measured_weights(index + 1, len(levels)), climb.levels[index][1].status
        else:
            pair, status = block_weights(levels, level.pair, level.wraps), "extrapolated"
        information, influence = (2 * block - pair) @ values, (2 * block - pair) @ influences
        if tried := unresolved.get(level.block):
            information, influence, status = tried.value, np.array(tried.influence), "unresolved"
        running = box.report(pair @ values / (2 * level.volume))
        error = sampling_error(influence, climb.widen)
        rows.append(
            LevelEstimate(level.block, level.axis, float(information), error, status, running)
        )
        block = pair
    return rows

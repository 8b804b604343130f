"""Climb the ladder: count its lowest part outright, train the rest, and compose."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from mice.estimate import Estimate
from mice.ladder.climb import Climb, level_header
from mice.ladder.climber import Climber, Task
from mice.ladder.composition import box_weights, compose, probe
from mice.ladder.extrapolation import bulk_weights, information_weights
from mice.ladder.levels import Level, first_block, plan_levels, plan_span, single_level
from mice.lattice.counting import count_block, site_entropy
from mice.lattice.ensemble import Ensemble
from mice.settings import Ladder
from mice.statistics.measurement import Measurement, shared
from mice.threads import workers
from mice.training.workspace import Context, Workspace

UNSEEN, UNSEEN_IN_BOX = 0.004, 0.03
"""The largest share of rare states at which a block, or the whole box, is still counted."""


def estimate_ladder(ensemble: Ensemble, context: Context, site: Measurement | None) -> Estimate:
    """The entropy of a `site` with channels cannot be counted, and must be given."""
    with workers(1) as pool:
        return _estimate(Climber(ensemble, context, pool), site)


def _estimate(climber: Climber, site: Measurement | None) -> Estimate:
    ensemble, workspace, ladder = climber.ensemble, climber.context.workspace, climber.ladder
    inflation, automatic = ensemble.splits.inflation, ladder.largest == "auto"
    if ladder.only is not None:
        level = single_level(ensemble, ladder.only)
        return probe(level, climber.measure(Task(level.name, level, 30 * ladder.noise)), inflation)

    counts = ladder.count and not ensemble.sites.continuous
    plan = plan_levels(ensemble, ladder.largest, first_block(ensemble) if counts else ())
    # A run that began with doublings goes on with them.
    begun = workspace.load("site")
    span = [] if begun and not begun.get("span") else plan_span(ensemble, ladder.largest, plan)
    plan = span or plan
    site = count_first_block(ensemble, plan[0].block if plan else (1,), workspace, span, site)
    counted = count_levels(ensemble, plan, site, workspace) if counts else {}
    whole = count_whole_box(ensemble, workspace) if counts else None
    # How much each level's M counts in the entropy of the box or of the bulk.
    both = box_weights(plan, ensemble.box), bulk_weights(plan, len(ensemble.sides))
    weights = dict(zip(plan, np.abs(both).max(0)[1:], strict=True))
    tasks = {level: _task(ensemble, level, weights[level], ladder.noise) for level in plan}
    levels: list[tuple[Level, Measurement]] = []

    def audited(complete: bool) -> Task | None:
        """The lowest trained level of eight sites or, once the climb is complete, the last."""
        trained = [level for level, measured in levels if measured.status == "trained"]
        fitting = [each for each in trained if each.volume >= 8] + trained[-1:] * complete
        return tasks[fitting[0]]._replace(name="audit") if fitting and ladder.audit_steps else None

    for level, above in zip_longest(plan, plan[1:]):
        if level not in counted:
            below = Climb(ensemble.box, inflation, site, levels)
            if whole or (span and automatic and _is_hopeless(level, below, ladder)):
                break
        # What follows may start at once, unless this level's M decides whether it is tried.
        sure = above not in counted and not (span and above and any(above.wraps))
        following = (tasks.get(above) or audited(False)) if sure else None
        measured = counted.get(level) or climber.measure(tasks[level], following)
        levels.append((level, measured))
        if measured.status == "unresolved" and automatic:
            break

    audit = (task.level, climber.measure(task)) if (task := audited(True)) else None
    climb = Climb(ensemble.box, inflation, site, levels, audit, whole)
    return compose(climb, ladder.extrapolation, ladder.smallest_block)


def _is_hopeless(level: Level, below: Climb, ladder: Ladder) -> bool:
    """Whether the levels below show that one round the box has more M than a batch resolves."""
    expected = below.value(information_weights(below.levels, level)) if any(level.wraps) else 0
    return expected > math.log(ladder.batch_size) + 2


def _task(ensemble: Ensemble, level: Level, weight: float, noise: float) -> Task:
    """With the tolerance in its M that adds about `noise` to the entropy."""
    # A particle's entropy is larger and noisier than a site's, and is wanted less precisely.
    wanted = noise * (40 / ensemble.box.scale if ensemble.sites.spacing else 1)
    tolerance = min(wanted / max(weight, 0.25 / level.volume), 200 * noise)
    return Task(level.name, level, tolerance, weight * level.volume < 0.05)


def count_first_block(
    ensemble: Ensemble,
    block: tuple[int, ...],
    workspace: Workspace,
    span: list[Level],
    site: Measurement | None,
) -> Measurement:
    """Its entropy per site, unless that of the `site` is given. Its checkpoint also holds what a
    stored climb needs to be read."""
    splits, volume = ensemble.splits, math.prod(block)

    def per_site() -> Measurement | None:
        if volume == 1:
            return site or site_entropy(ensemble, splits.test)
        found = count_block(ensemble, block, splits.test, unseen=math.inf)
        return found and found.scaled(1 / volume)

    names = [level.name for level in span]
    header = {"box": asdict(ensemble.box), "widen": splits.inflation, "span": names}
    measured = _stored_or_counted(workspace, "site", per_site, **header)
    assert measured is not None
    return measured


def count_levels(
    ensemble: Ensemble, plan: Sequence[Level], site: Measurement, workspace: Workspace
) -> dict[Level, Measurement]:
    """M = S(A) + S(B) − S(pair) of the smallest levels, for as long as counting them is reliable.

    The count uses the test split, as the trained levels do: the noise of a block's entropy then
    cancels against that of the M above it.
    """
    levels: dict[Level, Measurement] = {}
    blocks = {level.block: site.scaled(level.volume) for level in plan[:1]}
    coding = ensemble.coding(ensemble.splits.test)[1]

    def information(level: Level) -> Measurement | None:
        if pair := count_block(ensemble, level.pair, ensemble.splits.test, UNSEEN):
            # What the coding took out of a site, it took out of each site of the pair.
            pair = pair.plus(0.0, math.prod(level.pair) * coding)
        return pair and shared(blocks[level.block], blocks[level.other], pair)

    for level in plan:
        if level.block in blocks and level.other in blocks:
            count = partial(information, level)
            if measured := _stored_or_counted(workspace, level.name, count, **level_header(level)):
                levels[level] = measured
                blocks[level.pair] = shared(blocks[level.block], blocks[level.other], measured)
    return levels


def count_whole_box(ensemble: Ensemble, workspace: Workspace) -> Measurement | None:
    """The entropy of a box so small that its own states can be counted."""
    shape = ensemble.box.shape
    if ensemble.sides != shape or math.prod(shape) > 24:
        return None
    everything = np.arange(len(ensemble.values))
    count = partial(count_block, ensemble, shape, everything, UNSEEN_IN_BOX)
    return _stored_or_counted(workspace, "whole", count)


def _stored_or_counted(
    workspace: Workspace, stage: str, count: Callable[[], Measurement | None], **header: Any
) -> Measurement | None:
    if stored := workspace.load(stage):
        counted = stored.get("measurement", {}).get("status") == "counted"
        return Measurement(**stored["measurement"]) if counted else None
    workspace.progress(f"{stage}, counting")
    if measured := count():
        workspace.save(stage, {**header, "measurement": asdict(measured)})
    return measured

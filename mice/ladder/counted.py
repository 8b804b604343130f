"""The ladder's lowest part, which is counted outright."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from mice.ladder.checkpoints import level_header
from mice.ladder.levels import Level
from mice.lattice.counting import count_block, site_entropy
from mice.lattice.ensemble import Ensemble
from mice.statistics.measurement import Measurement
from mice.training.workspace import Workspace

UNSEEN, UNSEEN_IN_BOX = 0.004, 0.03
"""The largest share of rare states at which a block, or the whole box, is still counted."""


def count_first_block(
    ensemble: Ensemble,
    block: tuple[int, ...],
    workspace: Workspace,
    span: Sequence[Level],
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

    header = {
        "box": asdict(ensemble.box),
        "widen": splits.inflation,
        "span": [e.name for e in span],
    }
    measured = _stored_or_counted(workspace, "site", header, per_site)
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

    def less(level: Level, found: Measurement) -> Measurement:
        """The two blocks' entropies, less the pair's or less M."""
        first, second = blocks[level.block], blocks[level.other]
        influence = np.add(first.influence, second.influence) - found.influence
        value = first.value + second.value - found.value
        return replace(found, value=value, influence=influence.tolist())

    def information(level: Level) -> Measurement | None:
        pair = count_block(ensemble, level.pair, ensemble.splits.test, UNSEEN)
        if pair is None:
            return None
        # What the coding took out of a site, it took out of each site of the pair.
        influence = np.add(pair.influence, math.prod(level.pair) * coding)
        return less(level, replace(pair, influence=influence.tolist()))

    for level in plan:
        if level.block in blocks and level.other in blocks:
            count = partial(information, level)
            if measured := _stored_or_counted(workspace, level.name, level_header(level), count):
                levels[level], blocks[level.pair] = measured, less(level, measured)
    return levels


def count_whole_box(ensemble: Ensemble, workspace: Workspace) -> Measurement | None:
    """The entropy of a box so small that its own states can be counted."""
    shape = ensemble.box.shape
    if ensemble.sides != shape or math.prod(shape) > 24:
        return None
    everything = np.arange(len(ensemble.values))
    count = partial(count_block, ensemble, shape, everything, UNSEEN_IN_BOX)
    return _stored_or_counted(workspace, "whole", {}, count)


def _stored_or_counted(
    workspace: Workspace,
    stage: str,
    header: dict[str, Any],
    count: Callable[[], Measurement | None],
) -> Measurement | None:
    if stored := workspace.load(stage):
        counted = stored.get("measurement", {}).get("status") == "counted"
        return Measurement(**stored["measurement"]) if counted else None
    workspace.progress(f"{stage}, counting")
    if measured := count():
        workspace.save(stage, {**header, "measurement": measured.primitives()})
    return measured

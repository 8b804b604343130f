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
    ensemble: Ensemble, block: tuple[int, ...], workspace: Workspace
) -> Measurement:
    """Its entropy per site."""
    splits, volume = ensemble.splits, math.prod(block)

    def per_site() -> Measurement | None:
        if volume == 1:
            return site_entropy(ensemble, splits.test)
        found = count_block(ensemble, block, splits.test, unseen=math.inf)
        return found and found.scaled(1 / volume)

    header = {"box": asdict(ensemble.box), "widen": splits.widen}
    measured = _stored_or_counted(workspace, "site", header, per_site)
    assert measured is not None
    return measured


def count_levels(
    ensemble: Ensemble, plan: Sequence[Level], site: Measurement, workspace: Workspace
) -> list[tuple[Level, Measurement]]:
    """M = 2 S(X) − S(pair) of the first levels, for as long as counting them is reliable.

    The count uses the test split, as the trained levels do: the noise of a block's entropy then
    cancels against that of the M above it.
    """
    levels: list[tuple[Level, Measurement]] = []
    first = site.scaled(plan[0].volume if plan else 1)
    entropy, influence = first.value, np.array(first.influence)
    coding = ensemble.coding(ensemble.splits.test)[1]

    def information(level: Level) -> Measurement | None:
        pair = count_block(ensemble, level.pair, ensemble.splits.test, UNSEEN)
        if pair is None:
            return None
        # What the coding took out of a site, it took out of each site of the pair.
        pulls = 2 * influence - np.add(pair.influence, 2 * level.volume * coding)
        return replace(pair, value=2 * entropy - pair.value, influence=pulls.tolist())

    for level in plan:
        count = partial(information, level)
        measured = _stored_or_counted(workspace, level.name, level_header(level), count)
        if measured is None:
            break
        levels.append((level, measured))
        entropy, influence = 2 * entropy - measured.value, 2 * influence - measured.influence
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

"""Climb the ladder: count what can be counted, train the rest, and compose."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from mice.data.counting import count_block, site_entropy
from mice.data.ensemble import Ensemble
from mice.data.measurement import Measurement
from mice.estimate import Estimate
from mice.ladder.checkpoints import level_header
from mice.ladder.climb import Climb
from mice.ladder.composition import box_weights, compose, probe
from mice.ladder.critics import SeamCritic
from mice.ladder.crops import CropDataModule
from mice.ladder.evaluation import measure_level
from mice.ladder.extrapolation import bulk_weights
from mice.ladder.levels import Level, first_block, plan_levels, single_level
from mice.ladder.module import LevelModule
from mice.settings import Ladder, Settings
from mice.training.fit import choose_device
from mice.training.lattice import DeviceLattice
from mice.training.stage import Stage, Weights, run_stage
from mice.training.workspace import Workspace

__all__ = ["estimate_ladder"]

UNSEEN, UNSEEN_IN_BOX = 0.004, 0.03
"""The largest share of rare states at which a block, or the whole box, is still counted."""


def estimate_ladder(
    ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    ladder, widen = settings.ladder, ensemble.splits.widen
    climber = _Climber(ensemble, settings, seed, workspace)
    if ladder.only is not None:
        level = single_level(ensemble, ladder.only)
        # With no levels below to start from, it gets their share of the steps.
        alone = replace(ladder, steps=3 * ladder.steps)
        return probe(level, climber.train(level, 30 * ladder.noise, alone), widen)

    plan = plan_levels(ensemble, ladder.largest, first_block(ensemble) if climber.counts else ())
    site = climber.site(plan[0].block if plan else (1,))
    levels = climber.count(plan, site)
    whole = climber.whole_box()
    weights = np.maximum(
        np.abs(box_weights(plan, ensemble.box)), np.abs(bulk_weights(plan, len(ensemble.sides)))
    )
    # A particle's entropy is larger and noisier than a site's, and is wanted less precisely.
    noise = ladder.noise * (40 / ensemble.box.scale if ensemble.sites.spacing else 1)
    tolerance = {
        level: min(noise / max(weight, 0.25 / level.volume), 200 * ladder.noise)
        for level, weight in zip(plan, weights[1:], strict=True)
    }
    for level in [] if whole else plan[len(levels) :]:
        levels.append((level, climber.train(level, tolerance[level], ladder)))
        if levels[-1][1].status == "unresolved" and ladder.largest == "auto":
            break

    audit = None
    trained = [level for level, measured in levels if measured.status == "trained"]
    if trained and ladder.audit_steps:
        level = next((each for each in trained if each.volume >= 8), trained[-1])
        audit = level, climber.audit(level, tolerance[level])
    climb = Climb(ensemble.box, widen, site, levels, audit, whole)
    return compose(climb, ladder.extrapolation, ladder.smallest_block)


class _Climber:
    """Measures one thing at a time, or reads it from its checkpoint."""

    def __init__(
        self, ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace
    ) -> None:
        self.ensemble, self.settings, self.seed, self.workspace = (
            ensemble,
            settings,
            seed,
            workspace,
        )
        self.lattice = DeviceLattice(ensemble, choose_device(settings.device))
        self.below: dict[int, tuple[str, Weights]] = {}
        self.counts = settings.ladder.count and ensemble.sites.kind == "discrete"

    def site(self, block: tuple[int, ...]) -> Measurement:
        """The entropy per site of the first block."""
        splits = self.ensemble.splits
        header = {"box": asdict(self.ensemble.box), "widen": splits.widen}
        volume = math.prod(block)

        def per_site() -> Measurement | None:
            if volume == 1:
                return site_entropy(self.ensemble, splits.test)
            found = count_block(self.ensemble, block, splits.test, unseen=math.inf)
            return found and found.scaled(1 / volume)

        measured = self._counted("site", header, per_site)
        assert measured is not None
        return measured

    def count(self, plan: list[Level], site: Measurement) -> list[tuple[Level, Measurement]]:
        """The first levels, for as long as counting them is reliable.

        The count uses the test split, as the trained levels do: the noise of a block's entropy
        then cancels against that of the M above it.
        """
        levels: list[tuple[Level, Measurement]] = []
        first = site.scaled(plan[0].volume if plan else 1)
        entropy, influence = first.value, np.array(first.influence)

        def information(level: Level) -> Measurement | None:
            pair = count_block(self.ensemble, level.pair, self.ensemble.splits.test, UNSEEN)
            if pair is None:
                return None
            # What the coding took out of a site, it took out of each site of the pair.
            pulls = np.add(pair.influence, 2 * level.volume * coding)
            return replace(
                pair, value=2 * entropy - pair.value, influence=(2 * influence - pulls).tolist()
            )

        coding = self.ensemble.coding(self.ensemble.splits.test)[1]
        for level in plan if self.counts else []:
            measured = self._counted(level.name, level_header(level), partial(information, level))
            if measured is None:
                break
            levels.append((level, measured))
            entropy, influence = 2 * entropy - measured.value, 2 * influence - measured.influence
        return levels

    def whole_box(self) -> Measurement | None:
        """The entropy of a box so small that its own states can be counted."""
        ensemble, shape = self.ensemble, self.ensemble.box.shape
        if not self.counts or ensemble.sides != shape or math.prod(shape) > 24:
            return None
        everything = np.arange(len(ensemble.values))
        return self._counted(
            "whole", {}, lambda: count_block(ensemble, shape, everything, UNSEEN_IN_BOX)
        )

    def train(self, level: Level, tolerance: float, ladder: Ladder) -> Measurement:
        starts = dict(self.below.values())
        critic = self.settings.critic or SeamCritic
        if level.volume <= 2 and ladder.stop == "schedule":
            ladder = replace(ladder, steps=math.ceil(ladder.steps / 2))  # So few sites learn fast.
        stage = self._stage(level.name, level, critic, ladder, tolerance, starts)
        measured, weights = run_stage(stage, self.settings, self.workspace)
        if any(order[0] for order, _ in self.ensemble.symmetries.moves):
            self.below.clear()  # The axes are alike, so the last level is the best start.
        self.below[level.axis] = level.name, weights
        return measured

    def audit(self, level: Level, tolerance: float) -> Measurement:
        """One level again, with a critic and a training that no setting can weaken."""
        standard = Ladder(steps=self.settings.ladder.audit_steps)
        stage = self._stage("audit", level, partial(SeamCritic, width=48), standard, tolerance, {})
        return run_stage(stage, self.settings, self.workspace)[0]

    def _stage(
        self,
        name: str,
        level: Level,
        critic: Callable[..., Any],
        ladder: Ladder,
        tolerance: float,
        starts: dict[str, Weights],
    ) -> Stage:
        ensemble, crops = self.ensemble, CropDataModule(self.lattice, level, self.seed)
        spacing = ensemble.sites.spacing or 1
        seen = ladder.steps * ladder.batch_size * level.seam * spacing
        return Stage(
            name,
            lambda: LevelModule(critic(level=level, sites=ensemble.sites), ladder, ladder.steps),
            crops,
            validation_size=2048,
            measure=lambda module, split, effort: measure_level(
                module, crops, split, tolerance / effort
            ),
            starts=starts,
            reuse=seen / self.lattice.training_sites,
            header=level_header(level),
        )

    def _counted(
        self, stage: str, header: dict[str, Any], count: Callable[[], Measurement | None]
    ) -> Measurement | None:
        if stored := self.workspace.load(stage):
            counted = stored.get("measurement", {}).get("status") == "counted"
            return Measurement(**stored["measurement"]) if counted else None
        self.workspace.progress(f"{stage}, counting")
        if measured := count():
            self.workspace.save(stage, {**header, "measurement": measured.primitives()})
        return measured

"""Climb the ladder: count what can be counted, train the rest, and compose."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import cpu_count

from mice.estimate import Estimate
from mice.ladder.checkpoints import level_header
from mice.ladder.climb import Climb
from mice.ladder.composition import box_weights, compose, probe
from mice.ladder.counted import count_first_block, count_levels, count_whole_box
from mice.ladder.critics import SeamCritic, is_light
from mice.ladder.crops import CropDataModule
from mice.ladder.evaluation import Plans, measure_level
from mice.ladder.extrapolation import bulk_weights, information_weights
from mice.ladder.levels import Level, first_block, plan_levels, plan_span, single_level
from mice.ladder.module import LevelModule
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Ensemble
from mice.settings import Ladder, Settings
from mice.statistics.measurement import Measurement
from mice.training.fit import choose_device
from mice.training.schedule import FEWEST_STEPS
from mice.training.stage import Stage, Weights, run_stage
from mice.training.workspace import Workspace


def estimate_ladder(
    ensemble: Ensemble,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    site: Measurement | None = None,
) -> Estimate:
    """The entropy of a `site` with channels cannot be counted, and must be given."""
    ladder, inflation = settings.ladder, ensemble.splits.inflation
    climber = _Climber(ensemble, settings, seed, workspace)
    if ladder.only is not None:
        level = single_level(ensemble, ladder.only)
        # With no levels below to start from, it gets their share of the steps.
        alone = replace(ladder, steps=3 * ladder.steps)
        return probe(level, climber.train(level, 30 * ladder.noise, alone), inflation)

    counts = ladder.count and not ensemble.sites.continuous
    plan = plan_levels(ensemble, ladder.largest, first_block(ensemble) if counts else ())
    # A run that began with doublings goes on with them.
    begun = workspace.load("site")
    span = [] if begun and not begun.get("span") else plan_span(ensemble, ladder.largest, plan)
    plan = span or plan
    site = count_first_block(ensemble, plan[0].block if plan else (1,), workspace, span, site)
    counted = count_levels(ensemble, plan, site, workspace) if counts else {}
    whole = count_whole_box(ensemble, workspace) if counts else None
    weights = _weights(ensemble, plan)
    tolerance, automatic = _tolerances(ensemble, weights, ladder.noise), ladder.largest == "auto"
    climber.minor = {level for level in plan if weights[level] * level.volume < 0.05}
    levels: list[tuple[Level, Measurement]] = []
    for level in plan:
        if level not in counted:
            below = Climb(ensemble.box, inflation, site, levels)
            if whole or (span and automatic and _is_hopeless(level, below, ladder)):
                break
        levels.append((level, counted.get(level) or climber.train(level, tolerance[level], ladder)))
        if levels[-1][1].status == "unresolved" and automatic:
            break

    audit = None
    trained = [level for level, measured in levels if measured.status == "trained"]
    if trained and ladder.audit_steps:
        level = next((each for each in trained if each.volume >= 8), trained[-1])
        audit = level, climber.audit(level, tolerance[level])
    climb = Climb(ensemble.box, inflation, site, levels, audit, whole)
    return compose(climb, ladder.extrapolation, ladder.smallest_block)


def _is_hopeless(level: Level, below: Climb, ladder: Ladder) -> bool:
    """Whether the levels below show that one round the box has more M than a batch resolves."""
    expected = below.value(information_weights(below.levels, level)) if any(level.wraps) else 0
    return expected > math.log(ladder.batch_size) + 2


def _weights(ensemble: Ensemble, plan: list[Level]) -> dict[Level, float]:
    """How much each level's M counts in the entropy of the box or of the bulk."""
    box, bulk = box_weights(plan, ensemble.box), bulk_weights(plan, len(ensemble.sides))
    return dict(zip(plan, np.maximum(abs(box), abs(bulk))[1:], strict=True))


def _tolerances(
    ensemble: Ensemble, weights: dict[Level, float], noise: float
) -> dict[Level, float]:
    """The noise allowed in each level's M, so that it adds about `noise` to the entropy."""
    # A particle's entropy is larger and noisier than a site's, and is wanted less precisely.
    wanted = noise * (40 / ensemble.box.scale if ensemble.sites.spacing else 1)
    return {
        level: min(wanted / max(weight, 0.25 / level.volume), 200 * noise)
        for level, weight in weights.items()
    }


class _Climber:
    """Trains one level after another, each from the weights of those below."""

    def __init__(
        self, ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace
    ) -> None:
        self.ensemble, self.settings = ensemble, settings
        self.seed, self.workspace = seed, workspace
        self.lattice = DeviceLattice(ensemble, choose_device(settings.device))
        self.below: dict[int, tuple[str, Weights]] = {}
        self.longest = 0
        self.minor: set[Level] = set()
        """Levels that the extrapolation all but cancels."""

    def train(self, level: Level, tolerance: float, ladder: Ladder) -> Measurement:
        critic = self.settings.critic or SeamCritic
        ladder = replace(ladder, steps=ladder.steps * self.ensemble.sites.effort)
        if level.volume <= 2 and ladder.stop == "schedule":
            ladder = replace(ladder, steps=math.ceil(ladder.steps / 2))  # So few sites learn fast.
        stage = self._stage(level.name, level, critic, ladder, tolerance)
        measured, weights = run_stage(stage, self.settings, self.workspace)
        if any(order[0] for order, _ in self.ensemble.symmetries.moves):
            self.below.clear()  # The axes are alike, so the last level is the best start.
        self.longest = max(self.longest, measured.details["steps"])
        self.below[level.axis] = level.name, weights
        return measured

    def audit(self, level: Level, tolerance: float) -> Measurement:
        """One level again, with a critic and a training that no setting can weaken."""
        standard = Ladder(steps=self.settings.ladder.audit_steps)
        stage = self._stage("audit", level, partial(SeamCritic, width=48), standard, tolerance)
        return run_stage(stage, self.settings, self.workspace)[0]

    def _fewest_steps(self, name: str, level: Level, steps: int, cold: bool) -> float:
        """A long seam gives more samples a step. Data that was slow to learn below is slow here
        too, in gains too small to be seen."""
        trial = self.ensemble.sites.head.trial * steps
        if name == "audit":
            return max(FEWEST_STEPS, trial)
        if cold or level.volume <= 2:
            return max(2 * FEWEST_STEPS, 2 * trial, self.longest / 3)
        fewest = max(trial * min(1, math.sqrt(4 / level.seam)), self.longest / 3)
        return max(FEWEST_STEPS, fewest / 2 if level in self.minor else fewest)

    def _stage(
        self, name: str, level: Level, critic: Callable[..., Any], ladder: Ladder, tolerance: float
    ) -> Stage:
        ensemble, crops = self.ensemble, CropDataModule(self.lattice, level, seed=self.seed)
        starts = {} if name == "audit" else dict(self.below.values())
        spacing = ensemble.sites.spacing or 1
        seen = ladder.steps * ladder.batch_size * level.seam * spacing
        reuse, plans = seen / self.lattice.training_sites, Plans()
        light = is_light(critic, ensemble.sites)
        # Torch then has one thread, which leaves the other cores idle.
        spare = light and self.settings.threads == "auto" and crops.device.type == "cpu"
        threads, noise = min(4, cpu_count()) if spare else 1, tolerance
        if ensemble.sites.continuous and name != "audit" and ladder.only is None:
            # Every level is then trained, and the noise of the lowest costs the most to reduce.
            noise *= 1.2 if level.volume <= 2 else 0.7

        def build() -> LevelModule:
            module = LevelModule(level, ensemble.sites, critic, ladder)
            module.tie(ensemble.symmetries)
            if light and ladder.only is None and reuse <= 1:
                module.schedule.fewest = self._fewest_steps(name, level, ladder.steps, not starts)
                module.schedule.peak_rate *= ensemble.sites.head.pace
                # The audit looks only for a large loss, which shows soon.
                module.schedule.enough = tolerance * (10 if name == "audit" else 1)
            return module

        def measure(module: LevelModule, split: str, effort: float) -> Measurement:
            return measure_level(module, crops, split, noise, effort, plans, threads)

        return Stage(name, build, crops, measure, reuse, starts, level_header(level))

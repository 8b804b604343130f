"""The levels that are trained."""

import math
from dataclasses import replace
from functools import partial

from joblib import cpu_count

from mice.ladder.climb import level_header
from mice.ladder.critics import SeamCritic, is_light
from mice.ladder.crops import CropDataModule
from mice.ladder.evaluation import Plans, measure_level
from mice.ladder.levels import Level
from mice.ladder.module import LevelModule
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Ensemble
from mice.settings import Ladder
from mice.statistics.measurement import Measurement
from mice.training.device import choose_device
from mice.training.schedule import FEWEST_STEPS
from mice.training.stage import Stage, Weights, run_stage
from mice.training.workspace import Context

AUDITOR = partial(SeamCritic, width=48)


class Climber:
    """Trains one level after another, each from the weights of those below."""

    def __init__(self, ensemble: Ensemble, context: Context) -> None:
        self.ensemble, self.context, self.settings = ensemble, context, context.settings
        self.lattice = DeviceLattice(ensemble, choose_device(self.settings.device))
        self.below: dict[int, tuple[str, Weights]] = {}
        self.longest = 0

    def train(self, level: Level, tolerance: float, ladder: Ladder, minor: bool) -> Measurement:
        """A `minor` level is one that the extrapolation all but cancels."""
        ladder = replace(ladder, steps=ladder.steps * self.ensemble.sites.effort)
        if level.volume <= 2 and ladder.stop == "schedule":
            ladder = replace(ladder, steps=math.ceil(ladder.steps / 2))  # So few sites learn fast.
        stage = self._stage(level.name, level, ladder, tolerance, minor)
        measured, weights = run_stage(stage, self.context)
        if any(order[0] for order, _ in self.ensemble.symmetries.moves):
            self.below.clear()  # The axes are alike, so the last level is the best start.
        self.longest = max(self.longest, measured.details["steps"])
        self.below[level.axis] = level.name, weights
        return measured

    def audit(self, level: Level, tolerance: float) -> Measurement:
        """One level again, with a critic and a training that no setting can weaken."""
        standard = Ladder(steps=self.settings.ladder.audit_steps)
        stage = self._stage("audit", level, standard, tolerance, False)
        return run_stage(stage, self.context)[0]

    def _fewest_steps(self, name: str, level: Level, steps: int, cold: bool, minor: bool) -> float:
        """A long seam gives more samples a step. Data that was slow to learn below is slow here
        too, in gains too small to be seen."""
        trial = self.ensemble.sites.head.trial * steps
        if name == "audit":
            return max(FEWEST_STEPS, trial)
        if cold or level.volume <= 2:
            return max(2 * FEWEST_STEPS, 2 * trial, self.longest / 3)
        fewest = max(trial * min(1, math.sqrt(4 / level.seam)), self.longest / 3)
        return max(FEWEST_STEPS, fewest / 2 if minor else fewest)

    def _stage(self, name: str, level: Level, ladder: Ladder, noise: float, minor: bool) -> Stage:
        critic = AUDITOR if name == "audit" else self.settings.critic or SeamCritic
        ensemble, crops = self.ensemble, CropDataModule(self.lattice, level, seed=self.context.seed)
        starts = {} if name == "audit" else dict(self.below.values())
        spacing = ensemble.sites.spacing or 1
        seen = ladder.steps * ladder.batch_size * level.seam * spacing
        reuse, plans = seen / self.lattice.training_sites, Plans()
        fewest = self._fewest_steps(name, level, ladder.steps, not starts, minor)
        light = is_light(critic, ensemble.sites)
        # Torch then has one thread, which leaves the other cores idle.
        spare = light and self.settings.threads == "auto" and crops.device.type == "cpu"
        threads = min(4, cpu_count()) if spare else 1
        # The audit looks only for a large loss, which shows soon.
        enough = noise * (10 if name == "audit" else 1)
        if ensemble.sites.continuous and name != "audit" and ladder.only is None:
            # Every level is then trained, and the noise of the lowest costs the most to reduce.
            noise *= 1.2 if level.volume <= 2 else 0.7

        def build() -> LevelModule:
            module = LevelModule(level, ensemble.sites, critic, ladder)
            module.tie(ensemble.symmetries)
            if light and ladder.only is None and reuse <= 1:
                module.schedule.fewest, module.schedule.enough = fewest, enough
                module.schedule.peak_rate *= ensemble.sites.head.pace
            return module

        def measure(module: LevelModule, split: str, effort: float) -> Measurement:
            return measure_level(module, crops, split, noise, effort, plans, threads)

        return Stage(name, build, crops, measure, reuse, starts, level_header(level))

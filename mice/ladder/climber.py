"""The levels that are trained."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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
from mice.training.schedule import FEWEST_STEPS
from mice.training.stage import Stage, Trained, Weights, train_stage
from mice.training.workspace import Context

AUDITOR = partial(SeamCritic, width=48)


class Task(NamedTuple):
    """A level to train. Under the name "audit", it is trained again by an independent critic."""

    name: str
    level: Level
    tolerance: float
    minor: bool = False  # Whether the extrapolation all but cancels it.


class Climber:
    """Trains one level after another, each from the weights of those below.

    A light critic trains on one core, so a level is measured on the others while the next trains.
    """

    def __init__(self, ensemble: Ensemble, context: Context, pool: Executor) -> None:
        self.ensemble, self.context, self.settings = ensemble, context, context.settings
        self.lattice = DeviceLattice(ensemble, context.device)
        self.below: dict[int, tuple[str, Weights]] = {}
        self.ladder, self.longest = self.settings.ladder, 0
        self.trained: dict[str, Trained] = {}
        light = is_light(self.settings.critic, ensemble.sites)
        spare = light and self.settings.threads == "auto" and self.lattice.device.type == "cpu"
        cores = min(4, cpu_count()) if spare else 1
        self.pool = pool if cores > 1 and self.ladder.only is None else None
        self.threads = cores - bool(self.pool)

    def measure(self, task: Task, following: Task | None = None) -> Measurement:
        trained = self._trained(task)
        if following and self.pool:
            self._trained(following)
        return trained.measured()

    def _trained(self, task: Task) -> Trained:
        if task.name not in self.trained:
            trained = train_stage(self._stage(task), self.context, self.pool)
            self.trained[task.name] = trained
            if any(order[0] for order, _ in self.ensemble.symmetries.moves):
                self.below.clear()  # The axes are alike, so the last level is the best start.
            self.longest = max(self.longest, trained.steps)
            self.below[task.level.axis] = task.name, trained.weights
        return self.trained[task.name]

    def _training(self, task: Task) -> Ladder:
        ladder = self.ladder
        if task.name == "audit":  # No setting may weaken it.
            return Ladder(steps=ladder.audit_steps)
        # A level with none below to start from gets their share of the steps.
        steps = ladder.steps * self.ensemble.sites.effort * (1 if ladder.only is None else 3)
        few = task.level.volume <= 2 and ladder.stop == "schedule"  # So few sites learn fast.
        return replace(ladder, steps=math.ceil(steps / 2) if few else steps)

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

    def _stage(self, task: Task) -> Stage:
        (name, level, noise, minor), ladder = task, self._training(task)
        critic = AUDITOR if name == "audit" else self.settings.critic or SeamCritic
        ensemble, crops = self.ensemble, CropDataModule(self.lattice, level, seed=self.context.seed)
        starts = {} if name == "audit" else dict(self.below.values())
        spacing = ensemble.sites.spacing or 1
        seen = ladder.steps * ladder.batch_size * level.seam * spacing
        reuse, plans = seen / self.lattice.training_sites, Plans()
        fewest = self._fewest_steps(name, level, ladder.steps, not starts, minor)
        light = is_light(critic, ensemble.sites)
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
            return measure_level(module, crops, split, noise, effort, plans, self.threads)

        return Stage(name, build, crops, measure, reuse, starts, level_header(level))

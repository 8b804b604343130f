"""The model's own samples and its free energy, in stages that are stored as they finish."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from mice.dynamics.forcefield import force_field, time_step
from mice.dynamics.langevin import STRIDE, Langevin
from mice.dynamics.potential import scaled
from mice.frame import Frame
from mice.particles.splits import SplitFrames
from mice.seeds import derive_seed
from mice.settings import Settings
from mice.statistics.series import standard_error
from mice.surrogate.free_energy import (
    LARGEST_BOX,
    REPLICAS,
    SETTLE,
    IntegrationStage,
    at_unit_density,
    smaller_box,
)
from mice.surrogate.model import Model
from mice.threads import generators, in_threads
from mice.training.workspace import Workspace

SAMPLING, INTEGRATING = 4e6, 36e6
"""Particle-steps at an effort of 1. A model with triplets takes a third as many."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Frames of each replica, and the mean, the error and N times the variance of U/N."""

    replicas: list[list[Frame]]
    energy: float
    error: float
    capacity: float


class Simulation:
    """Replicas that start from a frame of the data, or from its corner if it is a large fluid."""

    def __init__(
        self, data: SplitFrames, solid: bool, settings: Settings, seed: int, workspace: Workspace
    ) -> None:
        self.settings, self.seed, self.workspace = settings, seed, workspace
        frames, self.dim = data.frames, data.frames.dim
        usual = np.mean([len(frame) for frame in frames]) * frames.shares
        first = min(
            (frame for frame, _, _ in data.particles("train")),
            key=lambda frame: np.abs(
                np.bincount(frame.species, minlength=len(usual)) - usual
            ).sum(),
        )
        self.cut = len(first) > LARGEST_BOX and not solid
        if solid:
            first = first.in_cell(np.mean([frame.cell for frame in frames], axis=0))
        self.start = at_unit_density(
            smaller_box(first, frames.shares, self.dim) if self.cut else first, self.dim
        )

    def samples(self, name: str, model: Model) -> Samples:
        potential, steps = model.potential, self._steps(SAMPLING / REPLICAS, model)
        step = time_step(potential, model.curvature)
        count = int(np.clip(30_000 / len(self.start), 8, 200))
        field = force_field(self.start, potential)

        def replica(generator: np.random.Generator) -> list[np.ndarray]:
            dynamics, positions, energies = Langevin(self.start, self.dim, generator), [], []
            if self.cut:
                # Short steps, and pairs alone, part the overlaps at the new faces.
                pairs = potential._replace(weights=potential.weights[:0])
                for share in np.geomspace(1e-3, 1, 10):
                    dynamics.run(
                        force_field(self.start, scaled(pairs, share)), step / 2, 10 * STRIDE
                    )
            dynamics.run(field, step, SETTLE * (1 + 3 * self.cut))
            for _ in range(count):
                energies.append(dynamics.run(field, step, max(steps // count, 3 * STRIDE)))
                positions.append(dynamics.snapshot().positions.astype(np.float32))
            return [np.array(positions), np.concatenate(energies)]

        positions, energies = self._stored(
            f"samples_{name}", [replica] * REPLICAS, "simulating the model"
        )
        replicas = [
            [replace(self.start, positions=p.astype(float)) for p in each] for each in positions
        ]
        error = standard_error(energies) if np.isfinite(energies).all() else math.nan
        return Samples(
            replicas, float(energies.mean()), error, len(self.start) * float(energies.var())
        )

    def integrate(self, stages: list[IntegrationStage], samples: Samples) -> list[np.ndarray]:
        """For each stage, rows of λ, weight, ⟨U₁ − U₀⟩ and its error. The replicas share out the
        nodes, and each goes down from the model's own samples."""
        frames, found = [replica[-1] for replica in samples.replicas], []
        # The less the energy fluctuates, the sooner it is known.
        budget = INTEGRATING * float(np.clip(2 * samples.capacity, 0.1, 1))

        def node(
            stage: IntegrationStage,
            share: float,
            start: Frame,
            coupling: float,
            generator: np.random.Generator,
        ) -> list[np.ndarray]:
            dynamics = Langevin(start, self.dim, generator)
            measured = stage.measure(
                dynamics, coupling, self._steps(budget * share / REPLICAS, stage.end)
            )
            return [dynamics.snapshot().positions, np.array(measured)]

        for number, stage in enumerate(stages):
            couplings, weights = stage.rule()
            means = []
            for turn, part in enumerate(couplings.reshape(-1, REPLICAS)):
                tasks = [
                    partial(node, stage, stage.shares[turn], *each)
                    for each in zip(frames, part, strict=True)
                ]
                progress = "integrating", turn, stage.nodes // REPLICAS
                positions, measured = self._stored(f"integral_{number}_{turn}", tasks, *progress)
                frames = [replace(self.start, positions=each) for each in positions]
                means.append(measured)
            found.append(np.array([couplings, weights, *np.concatenate(means).T]))
        return found

    def _steps(self, particle_steps: float, model: Model) -> int:
        effort = self.settings.surrogate.effort
        wanted = particle_steps * effort / len(self.start) / (3 if model.is_many_body else 1)
        return int(max(wanted, SETTLE * min(effort, 1), 10 * STRIDE))

    def _stored(self, name: str, tasks: list[Any], *progress: Any) -> list[np.ndarray]:
        """Each task's arrays, stacked."""

        def run() -> list[np.ndarray]:
            self.workspace.progress(*progress)
            streams = generators(derive_seed(self.seed, name), len(tasks))
            found = in_threads(
                lambda i: tasks[i](streams[i]), range(len(tasks)), self.settings.threads
            )
            return [np.array(each) for each in zip(*found, strict=True)]

        return stored_arrays(self.workspace, name, run)


def stored_arrays(
    workspace: Workspace, stage: str, compute: Callable[[], list[np.ndarray]]
) -> list[np.ndarray]:
    if stored := workspace.load(stage):
        return [each.numpy() for each in stored["finished"]]
    arrays = compute()
    workspace.save(stage, {"finished": [torch.tensor(each) for each in arrays]})
    return arrays

"""The model's own samples and its free energy, in stages that are stored as they finish."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from mice.particles.dynamics import STRIDE, Langevin, time_step
from mice.particles.frames import Frame
from mice.particles.pieces import Pieces
from mice.particles.potential import scaled
from mice.settings import Settings
from mice.statistics.series import standard_error
from mice.surrogate.fit import Model
from mice.surrogate.free_energy import (
    CHAINS,
    LARGEST_BOX,
    SETTLE,
    Leg,
    at_unit_density,
    smaller_box,
)
from mice.threads import generators, in_threads
from mice.training.stream import derive_seed
from mice.training.workspace import Workspace

SAMPLING, INTEGRATING = 4e6, 36e6
"""Particle-steps at an effort of 1. A model with triplets takes a third as many."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Frames of each chain, and the mean, the error and N times the variance of U/N."""

    chains: list[list[Frame]]
    energy: float
    error: float
    capacity: float


class Simulation:
    """Chains that start from a frame of the data, or from its corner if it is a large fluid."""

    def __init__(
        self, pieces: Pieces, solid: bool, settings: Settings, seed: int, workspace: Workspace
    ) -> None:
        self.settings, self.seed, self.workspace = settings, seed, workspace
        frames, self.dim = pieces.frames, pieces.frames.dim
        usual = np.mean([len(frame) for frame in frames]) * frames.shares
        first = min(
            (frame for frame, _, _ in pieces.particles("train")),
            key=lambda frame: np.abs(
                np.bincount(frame.species, minlength=len(usual)) - usual
            ).sum(),
        )
        self.cut = len(first) > LARGEST_BOX and not solid
        if solid:
            cell = np.mean([frame.cell for frame in frames], axis=0)
            first = replace(first, positions=first.fractions @ cell, cell=cell)
        self.start = at_unit_density(
            smaller_box(first, frames.shares, self.dim) if self.cut else first, self.dim
        )

    def samples(self, name: str, model: Model) -> Samples:
        potential, steps = model.potential, self._steps(SAMPLING / CHAINS, model)
        step, count = (
            time_step(potential, model.curvature),
            int(np.clip(30_000 / len(self.start), 8, 200)),
        )

        def chain(generator: np.random.Generator) -> list[np.ndarray]:
            dynamics, positions, energies = Langevin(self.start, self.dim, generator), [], []
            if self.cut:
                # Short steps, and pairs alone, part the overlaps at the new faces.
                pairs = potential._replace(weights=potential.weights[:0])
                for share in np.geomspace(1e-3, 1, 10):
                    dynamics.run(scaled(pairs, share), step / 2, 10 * STRIDE)
            dynamics.run(potential, step, SETTLE * (1 + 3 * self.cut))
            for _ in range(count):
                energies.append(dynamics.run(potential, step, max(steps // count, 3 * STRIDE)))
                positions.append(dynamics.snapshot().positions.astype(np.float32))
            return [np.array(positions), np.concatenate(energies)]

        positions, energies = self._stage(
            f"samples_{name}", [chain] * CHAINS, "simulating the model"
        )
        chains = [
            [replace(self.start, positions=p.astype(float)) for p in each] for each in positions
        ]
        error = standard_error(energies) if np.isfinite(energies).all() else math.nan
        return Samples(
            chains, float(energies.mean()), error, len(self.start) * float(energies.var())
        )

    def integrate(self, legs: list[Leg], samples: Samples) -> list[np.ndarray]:
        """For each leg, rows of λ, weight, ⟨U₁ − U₀⟩ and its error. The chains share out the nodes,
        and each goes down from the model's own samples."""
        frames, found = [chain[-1] for chain in samples.chains], []
        # The less the energy fluctuates, the sooner it is known.
        budget = INTEGRATING * float(np.clip(2 * samples.capacity, 0.1, 1))

        def node(
            leg: Leg, share: float, start: Frame, coupling: float, generator: np.random.Generator
        ) -> list[np.ndarray]:
            dynamics = Langevin(start, self.dim, generator)
            measured = leg.measure(
                dynamics, coupling, self._steps(budget * share / CHAINS, leg.end)
            )
            return [dynamics.snapshot().positions, np.array(measured)]

        for number, leg in enumerate(legs):
            couplings, weights = leg.rule()
            means = []
            for turn, part in enumerate(couplings.reshape(-1, CHAINS)):
                tasks = [
                    partial(node, leg, leg.shares[turn], *each)
                    for each in zip(frames, part, strict=True)
                ]
                progress = "integrating", turn, leg.nodes // CHAINS
                positions, measured = self._stage(f"integral_{number}_{turn}", tasks, *progress)
                frames = [replace(self.start, positions=each) for each in positions]
                means.append(measured)
            found.append(np.array([couplings, weights, *np.concatenate(means).T]))
        return found

    def _steps(self, particle_steps: float, model: Model) -> int:
        effort = self.settings.surrogate.effort
        wanted = particle_steps * effort / len(self.start) / (3 if model.has_triplets else 1)
        return int(max(wanted, SETTLE * min(effort, 1), 10 * STRIDE))

    def _stage(self, name: str, tasks: list[Any], *progress: Any) -> list[np.ndarray]:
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

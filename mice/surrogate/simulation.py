"""The model's own samples and its free energy, in stages that are stored as they finish."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mice.dynamics.forcefield import NO_TETHERS, force_field, time_step
from mice.dynamics.langevin import STRIDE, Langevin
from mice.frame import Frame
from mice.particles.bodies import bodies_of, centres_of, offsets_of, particle_count, strained
from mice.particles.lattice_sites import LatticeSites
from mice.particles.splits import SplitFrames
from mice.statistics.series import standard_error
from mice.surrogate.model import Model
from mice.surrogate.paths import REPLICAS, SETTLE, Path, from_soft_core, tethers_for
from mice.threads import derive_seed, generators, in_threads
from mice.training.workspace import Context, Workspace

SAMPLING, INTEGRATING = 3e6, 16e6
"""Particle-steps at an effort of 1. A many-body model takes half as many."""

LARGEST_BOX, CUT_BOX, FEWEST = 2000, 1000, 150
"""A fluid of more sites than the first is simulated with about the second, or so many molecules."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Frames of each replica, and the mean, the error and N times the variance of U/N."""

    replicas: list[list[Frame]]
    energy: float
    error: float
    capacity: float

    @property
    def frames(self) -> list[Frame]:
        return [frame for replica in self.replicas for frame in replica]


class Simulation:
    """Replicas that start from a frame of the data, or from its corner if it is a large fluid."""

    def __init__(self, data: SplitFrames, lattice: LatticeSites | None, context: Context) -> None:
        self.settings, self.seed, self.workspace, _ = context
        self.frames = frames = data.frames
        self.dim, usual = frames.dim, np.mean([len(frame) for frame in frames]) * frames.shares
        trained, kinds = (frame for frame, _, _ in data.particles("train")), frames.kinds
        first = min(trained, key=lambda f: abs(np.bincount(f.species, None, kinds) - usual).sum())
        index, solid = frames.frames.index(first), lattice is not None
        first = replace(first, arrays={k: v for k, v in first.arrays.items() if k != "forces"})
        wanted = cut_size(frames.centres.shares, max(CUT_BOX / frames.sites_per_particle, FEWEST))
        largest = max(1.3 * wanted, LARGEST_BOX / frames.sites_per_particle)
        self.cut = not solid and particle_count(first) > largest
        if solid:
            first = strained(first, np.mean([frame.cell for frame in frames], axis=0))
        elif self.cut:
            first = smaller_box(first, frames.centres.shares, self.dim, wanted)
        self.count = particle_count(first)
        scale = (self.count / np.linalg.det(first.cell)) ** (1 / self.dim)  # To unit density.
        self.start = strained(first, first.cell * np.where(np.arange(3) < self.dim, scale, 1))
        self.tethers = tethers_for(self.start, lattice, index, self.dim) if lattice else NO_TETHERS

    def samples(self, model: Model) -> Samples:
        steps = self._steps(SAMPLING / REPLICAS, model)
        step = time_step(self.start, model.potential, model.curvature)
        count = int(np.clip(30_000 / len(self.start), 8, 200))
        field = force_field(self.start, model.potential, tethers=self.tethers)

        def replica(generator: np.random.Generator) -> list[np.ndarray]:
            dynamics, positions, energies = Langevin(self.start, self.dim, generator), [], []
            if self.cut:  # The soft core parts the overlaps at the new faces.
                path = from_soft_core(self.start, self.dim, model, self.frames.molecules)
                for coupling in (0, *np.geomspace(1e-3, 0.5, 9)):
                    path.run(dynamics, model, coupling, 10 * STRIDE)
            dynamics.run(field, step, SETTLE * (1 + 3 * self.cut))
            for _ in range(count):
                energies.append(dynamics.run(field, step, max(steps // count, 3 * STRIDE)))
                positions.append(dynamics.frame.positions.astype(np.float32))
            return [np.array(positions), np.concatenate(energies)]

        tasks = [replica] * REPLICAS
        positions, energies = self._stored(f"samples_{model.key}", tasks, "simulating the model")
        replicas = [[replace(self.start, positions=p.astype(float)) for p in r] for r in positions]
        error = standard_error(energies) if np.isfinite(energies).all() else math.nan
        return Samples(replicas, float(energies.mean()), error, self.count * float(energies.var()))

    def integrand(self, path: Path, model: Model, samples: Samples) -> np.ndarray:
        """Rows of λ, weight and what `Path.measure` gives. The replicas share out the nodes, and
        each goes down from the model's own samples."""
        frames, measured = [replica[-1] for replica in samples.replicas], []
        # The less the energy fluctuates, the sooner it is known. A soft core's own always does.
        budget = INTEGRATING * float(np.clip(2 * samples.capacity, 0.5 if path.core else 0.2, 1))

        def node(steps: int, start: Frame, coupling: float, generator: Any) -> list[np.ndarray]:
            dynamics = Langevin(start, self.dim, generator)
            return [path.measure(dynamics, model, coupling, steps), dynamics.frame.positions]

        couplings, weights = path.rule()
        for turn, part in enumerate(couplings.reshape(-1, REPLICAS)):
            steps = self._steps(budget * path.shares[turn] / REPLICAS, model)
            tasks = [partial(node, steps, *each) for each in zip(frames, part, strict=True)]
            name = f"integral_{model.key}_{path.name.replace(' ', '_')}_{turn}"
            found, positions = self._stored(name, tasks, "integrating", turn, len(path.shares))
            measured.append(found)
            if np.isfinite(found).all():
                frames = [replace(self.start, positions=each) for each in positions]
        return np.array([couplings, weights, *np.concatenate(measured).T])

    def _steps(self, particle_steps: float, model: Model) -> int:
        effort = self.settings.surrogate.effort
        wanted = particle_steps * effort / self.count / (2 if model.is_many_body else 1)
        wanted /= max(1, self.frames.sites_per_particle / 3)
        return int(max(wanted, SETTLE * min(effort, 1), 10 * STRIDE))

    def _stored(self, name: str, tasks: list[Any], *progress: Any) -> list[np.ndarray]:
        """Each task's arrays, stacked."""

        def run() -> list[np.ndarray]:
            self.workspace.progress(*progress)
            pairs = zip(tasks, generators(derive_seed(self.seed, name), len(tasks)), strict=True)
            found = in_threads(lambda pair: pair[0](pair[1]), pairs, self.settings.threads)
            return [np.array(each) for each in zip(*found, strict=True)]

        return stored_arrays(self.workspace, name, run)


def stored_arrays(
    workspace: Workspace, stage: str, compute: Callable[[], list[np.ndarray]]
) -> list[np.ndarray]:
    if stored := workspace.load(stage):
        return [each.numpy() for each in stored["finished"]]
    arrays = compute()
    if workspace.keeps_checkpoints:
        import torch

        workspace.save(stage, {"finished": [torch.tensor(each) for each in arrays]})
    return arrays


def cut_size(shares: np.ndarray, least: float) -> float:
    """About the fewest particles from `least` on that have this composition, or infinity.

    An ion's solvation is worth many kT, so one too few of them would shift ln Z / N.
    """
    counts = np.arange(round(least), 20 * round(least))[:, None]
    errors = np.abs(np.round(counts * shares) / counts - shares)
    (fitting,) = np.nonzero(np.all(errors <= np.minimum(1e-4, 0.03 * shares), axis=1))
    return float(counts[fitting[0], 0]) if len(fitting) else math.inf


def smaller_box(frame: Frame, shares: np.ndarray, dim: int, count: float = CUT_BOX) -> Frame:
    """A corner of a large frame as a periodic box of its own, with the whole's composition.

    Particles overlap across its faces, and must be eased apart.
    """
    centres, reach = centres_of(frame), np.ones(3)
    left, widths = count / len(centres), frame.widths[:dim]
    order = np.argsort(widths)
    for place, axis in enumerate(order):  # As near a cube as there is room for.
        side = (left * widths[order[place:]].prod()) ** (1 / (dim - place))
        reach[axis] = min(1, side / widths[axis])
        left /= reach[axis]
    fractions, kept = centres.fractions % 1, np.zeros(len(centres), bool)
    for kind, share in enumerate(shares):
        members = np.flatnonzero(centres.species == kind)
        order = np.argsort((fractions / reach)[members, :dim].max(axis=1))
        kept[members[order[: round(share * count)]]] = True
    bodies = bodies_of(frame)
    positions = (fractions @ frame.cell)[bodies] + offsets_of(frame)[0]
    arrays = dict(frame.arrays)
    if "molecules" in arrays:
        arrays["molecules"] = (np.cumsum(kept, dtype=np.int32) - 1)[bodies]
    cut = replace(frame, positions=positions, cell=frame.cell * reach[:, None], arrays=arrays)
    return cut.take(kept[bodies])

"""Lennard-Jones liquids, mixtures and crystals, by Langevin dynamics."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mice.checks import require_choice, require_number
from mice.dynamics.forcefield import force_field, time_step
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import Potential, scaled, tabulate
from mice.errors import InputError
from mice.frame import Frame
from mice.particles.neighbours import Neighbours, neighbours
from mice.snapshots import Sample
from mice.statistics.series import standard_error
from mice.systems.bounds import check_particles, require_count, store
from mice.systems.chains import CHAINS
from mice.threads import generators, in_threads
from mice.trajectory import Particles

MIXTURES = {
    "none": (("A",), (1.0,), [[1.0]], [[1.0]]),
    "kob_andersen": (("A", "B"), (0.8, 0.2), [[1, 1.5], [1.5, 0.5]], [[1, 0.8], [0.8, 0.88]]),
}
"""Names, shares, and ε and σ of each pair."""

CUTOFF, CORE = 2.8, 0.6
"""In σ. The energy is shifted to zero at the first, and goes on as a parabola inside the second."""

MELT, SETTLE, SPACING = 1000, 3000, 150
"""Steps."""


def _shape(x: Any) -> tuple[Any, Any, Any]:
    """u, r u' and r² u'' at x = r/σ, for ε = 1."""
    attraction = 4 / (x * x * x) ** 2
    repulsion = attraction**2 / 4
    return (
        repulsion - attraction,
        6 * attraction - 12 * repulsion,
        156 * repulsion - 42 * attraction,
    )


@dataclass(frozen=True)
class LennardJones:
    """u = 4ε[(σ/r)¹² − (σ/r)⁶] in a periodic box, in the units ε = σ = k_B = 1 of species A.

    Attributes:
        particles: Rounded, for a crystal, to fill a face-centred cubic or a triangular lattice.
        mixture: "none", or "kob_andersen" for that 80:20 mixture.
        start: "fluid" melts the lattice first, and "crystal" does not.
    """

    temperature: float = 0.75
    density: float = 0.85
    particles: int = 864
    snapshots: int = 100
    dimension: int = 3
    mixture: str = "none"
    start: str = "fluid"

    def __post_init__(self) -> None:
        require_choice("system.mixture", self.mixture, tuple(MIXTURES))
        require_choice("system.start", self.start, ("fluid", "crystal"))
        store(
            self,
            temperature=require_number("system.temperature", self.temperature, 0.01, 100),
            density=require_number("system.density", self.density, 0.01, 1.6),
            particles=require_count("system.particles", self.particles, 32, 10**6),
            snapshots=require_count("system.snapshots", self.snapshots, 1),
            dimension=require_count("system.dimension", self.dimension, 2, 3),
        )
        check_particles(self.particles, self.snapshots)

    def reference(self) -> float | None:
        """None: it takes a thermodynamic integration."""
        return None

    def sample(self, seed: int) -> Sample:
        """Frames of one arrangement of the species, which depend on the settings and seed alone."""
        first, *streams = generators(seed, 1 + CHAINS)
        start, potential, dim = self._lattice(first), self._potential(), self.dimension

        field = force_field(start, potential)

        def replica(number: int) -> tuple[list[np.ndarray], np.ndarray]:
            dynamics, frames, energies = Langevin(start, dim, streams[number]), [], []
            if self.start == "fluid":
                hot = scaled(potential, min(1, self.temperature / 10))
                dynamics.run(force_field(start, hot), time_step(start, hot, 0) / 2, MELT)
            for steps in (SETTLE // 10, SETTLE):
                dynamics.run(
                    field, time_step(start, potential, self._curvature(dynamics.frame)), steps
                )
            step = time_step(start, potential, self._curvature(dynamics.frame))
            for _ in range(number, self.snapshots, CHAINS):
                energies.append(dynamics.run(field, step, SPACING))
                frames.append(dynamics.frame.fractions[:, :dim] % 1)
            return frames, np.ravel(energies)

        replicas = in_threads(replica, range(min(CHAINS, self.snapshots)))
        energies = np.concatenate([each for _, each in replicas])
        if not np.isfinite(energies).all():
            raise InputError("The particles have collapsed into a drop. Raise system.temperature.")
        box = np.diag(start.cell)[:dim] * self._spacing
        positions = [frame * box for frames, _ in replicas for frame in frames]
        species = [start.species] * len(positions)
        forces, totals, virials = zip(
            *(self._measured(each, start) for each in positions), strict=True
        )
        names = MIXTURES[self.mixture][0]
        data = Particles(positions, box, species, names=names, forces=forces, energies=totals)
        squares = len(start) * (energies - energies.mean()) ** 2
        observables = {
            "energy": self.temperature * float(energies.mean()),
            "energy_error": self.temperature * standard_error(energies),
            "heat_capacity": float(squares.mean()),
            "heat_capacity_error": standard_error(squares),
        }
        pressure = self.density * (self.temperature + float(np.mean(virials)) / dim / len(start))
        return Sample(data, observables | {"pressure": pressure})

    def _measured(self, positions: np.ndarray, start: Frame) -> tuple[np.ndarray, float, float]:
        """The forces, the potential energy and the virial of a frame, in reduced units."""
        dim = self.dimension
        padded = np.pad(positions / self._spacing, [(0, 0), (0, 3 - dim)])
        epsilon, x, found = self._pairs(replace(start, positions=padded))
        energy, virial, _ = _shape(x)
        epsilon = epsilon * (x < CUTOFF)
        pushes = found.vectors.T[:dim] * (epsilon * virial / found.distances**2 / self._spacing)
        forces = np.transpose([np.bincount(found.centre, each, len(start)) for each in pushes])
        energy = epsilon @ (energy - _shape(CUTOFF)[0])
        return forces.astype(np.float32), float(energy) / 2, -float(epsilon @ virial) / 2

    def _pairs(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, Neighbours]:
        """ε and r/σ of each pair within the cut-off, from both its ends."""
        found = neighbours(frame, CUTOFF / self._spacing)
        epsilon, sigma = self._table[:, frame.species[found.centre], frame.species[found.others]]
        return epsilon, found.distances * self._spacing / sigma, found

    @property
    def _table(self) -> np.ndarray:
        """ε and σ, (2, species, species)."""
        return np.array(MIXTURES[self.mixture][2:], float)

    @property
    def _spacing(self) -> float:
        return self.density ** (-1 / self.dimension)

    def _potential(self) -> Potential:
        """In spacings and kT."""
        epsilon, sigma = self._table[..., None]

        def pairs(r: np.ndarray) -> Any:
            x = r * self._spacing / sigma
            outer, inner = np.clip(x, CORE, CUTOFF), np.minimum(x / CORE, 1)
            energy, virial, _ = _shape(outer)
            slope, scale = virial / outer * (x < CUTOFF), epsilon / self.temperature
            energy += slope * CORE * (inner**2 - 1) / 2 - _shape(CUTOFF)[0]
            return scale * energy, scale * slope * inner * self._spacing / sigma

        return tabulate(pairs, CUTOFF / self._spacing)

    def _curvature(self, frame: Frame) -> float:
        """The mean of ∂²U/∂x² in a frame."""
        (epsilon, x, found), dim = self._pairs(frame), self.dimension
        _, virial, bend = _shape(np.maximum(x, 0.8))
        laplacian = epsilon * (bend + (dim - 1) * virial) / found.distances**2
        return float(laplacian.sum() / len(frame) / dim / self.temperature)

    def _lattice(self, generator: np.random.Generator) -> Frame:
        """The even points of a grid, at unit density."""
        dim, count = self.dimension, self.particles
        fits = math.ceil if self.start == "fluid" else round
        if dim == 3:
            grid, sides = (2 * fits((count / 4) ** (1 / 3) - 1e-9),) * 3, np.ones(3)
        else:
            rows = fits(math.sqrt(count / 2 / math.sqrt(3)))
            grid = (2 * fits(count / 2 / rows), 2 * rows, 1)
            sides = np.array([grid[0], grid[1] * math.sqrt(3), 1])
        points = np.indices(grid).reshape(3, -1).T
        points = points[points.sum(1) % 2 == 0]
        if self.start == "fluid":
            points = points[np.sort(generator.choice(len(points), count, replace=False))]
        sides[:dim] *= (len(points) / sides[:dim].prod()) ** (1 / dim)
        ends = np.cumsum(MIXTURES[self.mixture][1]) * len(points)
        species = np.searchsorted(ends, generator.permutation(len(points)) + 0.5).astype(np.int32)
        return Frame(
            points / grid * sides,
            np.diag(sides),
            periodic=np.arange(3) < dim,
            arrays={"species": species},
        )

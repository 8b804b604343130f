"""Lennard-Jones liquids, mixtures and crystals, by Langevin dynamics."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mice.dynamics.forcefield import ForceField, force_field, time_step
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import Potential, scaled, tabulate
from mice.errors import InputError, require_choice
from mice.frame import Frame
from mice.kernels import inline, kernel
from mice.particles.neighbours import neighbours
from mice.snapshots import Sample
from mice.statistics.series import standard_error
from mice.systems.bounds import check, check_particles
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

MELT, SETTLE, SPACING = 1000, 3000, 150  # Steps.

DENSE = 0.7
"""A fluid this dense has settled once its particles have left their cages, by a spacing on average.
A thinner one has slow waves of density."""


class _Measured(NamedTuple):
    """A frame in reduced units, and its mean ∂²U/∂x² in spacings and kT."""

    positions: np.ndarray
    forces: np.ndarray
    energy: float
    virial: float
    curvature: float


def _shape(x: Any) -> tuple[Any, Any, Any]:
    """u, r u' and r² u'' at x = r/σ, for ε = 1."""
    attraction = 4 / (x * x * x) ** 2
    core = attraction**2 / 4
    return core - attraction, 6 * attraction - 12 * core, 156 * core - 42 * attraction


_pair_shape = inline(_shape)


@kernel
def _add_pairs(model: tuple, species: np.ndarray, found: tuple, out: tuple) -> None:
    """Adds the exact forces; and the energy, the virial and the Laplacian."""
    (table, spacing, dim), (starts, others, vectors), (forces, sums) = model, found, out
    for i in range(len(forces)):
        for n in range(starts[i], starts[i + 1]):
            epsilon, sigma = table[:, species[i], species[others[n]]]
            r = spacing * math.sqrt(vectors[n, 0] ** 2 + vectors[n, 1] ** 2 + vectors[n, 2] ** 2)
            if r < CUTOFF * sigma:
                energy, virial, _ = _pair_shape(r / sigma)
                for a in range(3):
                    forces[i, a] += epsilon * virial / r**2 * spacing * vectors[n, a]
                sums[0] += epsilon * (energy - _pair_shape(CUTOFF)[0]) / 2
                sums[1] -= epsilon * virial / 2
                _, virial, bend = _pair_shape(max(r / sigma, 0.8))
                sums[2] += epsilon * (bend + (dim - 1) * virial) / r**2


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
        check(self, temperature=(0.01, 100), density=(0.01, 1.6), particles=(32, 10**6))
        check(self, snapshots=(1,), dimension=(2, 3))
        check_particles(self.particles, self.snapshots)

    def reference(self) -> float | None:
        """None: it takes a thermodynamic integration."""
        return None

    def sample(self, seed: int) -> Sample:
        """Frames of one arrangement of the species, which depend on the settings and seed alone."""
        first, *streams = generators(seed, 1 + CHAINS)
        start, potential, dim = self._lattice(first), self._potential(), self.dimension
        field = force_field(start, potential)

        def replica(number: int) -> tuple[list[Any], np.ndarray]:
            dynamics, frames, energies = Langevin(start, dim, streams[number]), [], []

            def step() -> float:
                return time_step(start, potential, self._measured(dynamics.frame).curvature)

            def settle(field: ForceField, step: float, most: int) -> None:
                origin = dynamics.frame.positions.copy()
                for _ in range(10):
                    dynamics.run(field, step, most // 10)
                    moved = np.square(dynamics.frame.positions - origin).sum(1).mean()
                    if moved > 1 and self.density >= DENSE:
                        break

            if self.start == "fluid":
                hot = scaled(potential, min(1, self.temperature / 10))
                settle(force_field(start, hot), time_step(start, hot, 0) / 2, MELT)
            dynamics.run(field, step(), SETTLE // 10)
            settle(field, step(), SETTLE)
            length = step()
            for _ in range(number, self.snapshots, CHAINS):
                energies.append(dynamics.run(field, length, SPACING))
                if np.isfinite(energies[-1][-1]):
                    frames.append(self._measured(dynamics.frame))
            return frames, np.ravel(energies)

        replicas = in_threads(replica, range(min(CHAINS, self.snapshots)))
        energies = np.concatenate([each for _, each in replicas])
        if not np.isfinite(energies).all():
            raise InputError("The particles have collapsed into a drop. Raise system.temperature.")
        box = np.diag(start.cell)[:dim] * self._spacing
        measured = (each for frames, _ in replicas for each in frames)
        positions, forces, totals, virials, _ = map(list, zip(*measured, strict=True))
        species, names = [start.species] * len(positions), MIXTURES[self.mixture][0]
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

    def _measured(self, frame: Frame) -> _Measured:
        dim, spacing = self.dimension, self._spacing
        forces, sums = out = np.zeros((len(frame), 3)), np.zeros(3)
        found = tuple(neighbours(frame, CUTOFF / spacing))
        _add_pairs((self._table, spacing, dim), frame.species, found, out)
        energy, virial, laplacian = sums.tolist()
        positions = (frame.fractions % 1 * np.diag(frame.cell) * spacing)[:, :dim]
        curvature = laplacian * spacing**2 / len(frame) / dim / self.temperature
        return _Measured(positions, forces[:, :dim].astype(np.float32), energy, virial, curvature)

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
        periodic, arrays = np.arange(3) < dim, {"species": species}
        return Frame(points / grid * sides, np.diag(sides), periodic=periodic, arrays=arrays)

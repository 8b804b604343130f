"""The equilibrium fluid of hard disks or spheres, whose entropy is known."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mice import theory
from mice.errors import InputError
from mice.kernels import stream
from mice.snapshots import Sample
from mice.statistics.series import standard_error
from mice.systems.bounds import check, check_particles
from mice.systems.chains import Chain, run_chains
from mice.systems.particles.events import cells_ahead, run_event_chains
from mice.trajectory import Particles


class _Fluid(NamedTuple):
    volume: float  # Of one particle.
    largest_box: float
    known: float  # The packing fraction up to which the equation of state is accurate,
    sluggish: float  # from which the starting crystal is slow to melt,
    freezing: float  # and at which the fluid ends.


_FLUIDS = {
    2: _Fluid(math.pi / 4, 2000, known=0.6, sluggish=0.66, freezing=0.7),
    3: _Fluid(math.pi / 6, 100, known=0.49, sluggish=0.47, freezing=0.49),
}
_CHAIN_LENGTH = 8.0  # In free paths.


@dataclass(frozen=True)
class HardDisks:
    """Hard disks of unit diameter in a periodic square, or spheres in a cube.

    Attributes:
        packing_fraction: The particles' total area (or volume) over the box's.
        box: The side, in diameters.
        snapshots: The number of frames.
        dimension: 2 for disks, 3 for spheres.
    """

    packing_fraction: float = 0.5
    box: float = 48.0
    snapshots: int = 400
    dimension: int = 2

    def __post_init__(self) -> None:
        check(self, dimension=(2, 3), packing_fraction=(0.0,), snapshots=(1,))
        check(self, box=(5.0, self._fluid.largest_box))
        if self.packing_fraction > self._fluid.freezing:
            most = f"{self._fluid.freezing}, where the fluid freezes in {self.dimension} dimensions"
            raise InputError(f"system.packing_fraction must be at most {most}.")
        check_particles(self.count, self.snapshots)
        if math.prod(_crystal_grid(self.box, self.dimension)) < 2 * self.count:
            raise InputError("The box is too small to pack so densely. Raise system.box.")

    @property
    def count(self) -> int:
        """The number of particles that comes closest to the packing fraction."""
        return round(self.packing_fraction * self.box**self.dimension / self._fluid.volume)

    @property
    def realised_fraction(self) -> float:
        """The packing fraction of `count` particles."""
        return self.count * self._fluid.volume / self.box**self.dimension

    @property
    def _fluid(self) -> _Fluid:
        return _FLUIDS[self.dimension]

    def reference(self) -> float | None:
        """The excess entropy per particle, by Henderson or by Carnahan and Starling."""
        if self.packing_fraction > self._fluid.known:
            return None
        if self.dimension == 2:
            return theory.hard_disk_excess_entropy(self.realised_fraction)
        return theory.hard_sphere_excess_entropy(self.realised_fraction)

    def sample(self, seed: int) -> Sample:
        start, remedy = partial(_HardChain, self), "Lower system.box or system.packing_fraction."
        frames, (pressures, _), warnings = run_chains(start, self.snapshots, seed, remedy)
        box = np.full(self.dimension, self.box)
        data = Particles(list(frames), box, symmetries=("mirror", "transpose"))
        observables = {"packing_fraction": self.realised_fraction}
        observables["compressibility_factor"] = float(pressures.mean())
        observables["compressibility_factor_error"] = standard_error(pressures)
        if self.packing_fraction > self._fluid.sluggish:
            cause = "So close to freezing, frames may keep some order from their crystalline start"
            warnings.append(f"{cause}. Lower system.packing_fraction to {self._fluid.sluggish}.")
        return Sample(data, observables, warnings)


class _HardChain(Chain):
    longest_spacing = 60

    def __init__(self, system: HardDisks, generator: np.random.Generator) -> None:
        self.box, self.count, self.rng = system.box, system.count, stream(generator)
        self.positions = _crystal(system, generator)
        # A cell is a diameter wide or more. With five, the next layer is within half a box.
        self.side = max(5, min(int(self.box), round(2 * self.count ** (1 / system.dimension))))
        self.ahead = cells_ahead(self.side, system.dimension)
        self.length = min(_CHAIN_LENGTH / system.realised_fraction, self.box)
        self.chains = math.ceil(self.count / _CHAIN_LENGTH / 4)
        self.pressure = 1.0

    def prepare(self) -> None:
        self.advance(100)

    def step(self, steps: int) -> None:
        grid, chains = (self.box, self.side, self.ahead), steps * self.chains
        slid, jumped = run_event_chains(self.positions, *grid, chains, self.length, self.rng)
        self.pressure = 1 + jumped / slid

    def measure(self) -> tuple[float, ...]:
        """P / ρT over the latest steps, and the structure factor of the longest density waves."""
        waves = np.exp(2j * np.pi / self.box * self.positions).sum(axis=0)
        return self.pressure, float(np.mean(np.abs(waves) ** 2)) / self.count

    def snapshot(self) -> np.ndarray:
        return self.positions % self.box


def _crystal_grid(box: float, dimension: int) -> tuple[int, ...]:
    """The grid whose even points make the densest triangular or face-centred crystal that fits."""
    grids = []
    for across in range(2, int(box * (2 if dimension == 2 else math.sqrt(2))) + 1, 2):
        along_spacing = math.sqrt(max(1 - (box / across) ** 2, 0.25))
        grids.append((across,) * (dimension - 1) + (2 * int(box / along_spacing / 2),))
    return max(grids, key=math.prod)


def _crystal(system: HardDisks, generator: np.random.Generator) -> np.ndarray:
    """Particles on a random subset of that crystal's sites."""
    grid = _crystal_grid(system.box, system.dimension)
    chosen = generator.choice(math.prod(grid) // 2, system.count, replace=False)
    points = np.stack(np.unravel_index(2 * np.sort(chosen), grid), axis=1)
    points[:, -1] += points[:, :-1].sum(axis=1) % 2
    return (points + 0.5) * system.box / np.array(grid)

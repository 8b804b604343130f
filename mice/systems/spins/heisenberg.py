"""The square-lattice Heisenberg model, E = −Σ s_i·s_j − H Σ s_i^z."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy import ndarray
from scipy.spatial.transform import Rotation

from mice.kernels import index, inline, kernel, uniform
from mice.systems.chains import Chain
from mice.systems.lattice import SQUARE, SpinChain, SpinSystem, sums

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Heisenberg(SpinSystem):
    """Unit vectors on a square torus, with the field along z."""

    temperature: float = 1.0
    field: float = 0.0
    size: int = 64
    snapshots: int = 2000

    kind: ClassVar[str] = "direction"

    @property
    def symmetries(self) -> tuple[str, ...]:
        return (*(() if self.field else ("flip", "rotation")), "mirror", "half_turn", "transpose")

    def chain(self, generator: np.random.Generator) -> Chain:
        return _HeisenbergChain(self, generator)


class _HeisenbergChain(SpinChain):
    longest_spacing = 100

    def __init__(self, system: Heisenberg, generator: np.random.Generator) -> None:
        super().__init__(system, generator, SQUARE)
        self.spins = np.tile([0.0, 0.0, math.copysign(1, system.field)], (self.count, 1))

    def step(self, steps: int) -> None:
        model = self.system.temperature, self.system.field
        _steps(self.spins, self.neighbours, model, steps, self.rng)

    def measure(self) -> tuple[float, ...]:
        bonds, total = np.transpose([sums(each, self.neighbours) for each in self.spins.T])
        energy = -(bonds.sum() + self.system.field * total[2])
        return energy / self.count, math.hypot(*total) / self.count

    def snapshot(self) -> ndarray:
        """After a random one of the rotations that keep the energy."""
        quaternion = self.generator.standard_normal(4)
        quaternion[:2] *= not self.system.field
        spins = self.spins @ Rotation.from_quat(quaternion).as_matrix()
        return spins.astype(np.float32).reshape(self.system.size, -1, 3)


@kernel
def _steps(spins: ndarray, neighbours: ndarray, model: tuple, steps: int, rng: ndarray) -> None:
    """A heat-bath sweep, two of over-relaxation, which moves spin waves, and a cluster."""
    (temperature, field), queue = model, np.empty(len(spins), np.uint32)
    for _ in range(steps):
        for sweep in range(3):
            for site in range(len(spins)):
                x, y, z = 0.0, 0.0, field
                for other in neighbours[site]:
                    x, y, z = x + spins[other, 0], y + spins[other, 1], z + spins[other, 2]
                size = math.sqrt(x * x + y * y + z * z)
                axis = (x / size, y / size, z / size) if size > 1e-12 else (0.0, 0.0, 1.0)
                if sweep == 0:
                    spins[site] = _draw(axis, max(size / temperature, 1e-12), rng)
                else:
                    twice = 2 * _along(spins, site, axis)
                    for k in range(3):
                        spins[site, k] = twice * axis[k] - spins[site, k]
        _wolff(spins, neighbours, model, queue, rng)


@inline
def _along(spins: ndarray, site: int, axis: Vector) -> float:
    return spins[site, 0] * axis[0] + spins[site, 1] * axis[1] + spins[site, 2] * axis[2]


@inline
def _draw(axis: Vector, strength: float, rng: ndarray) -> Vector:
    """A direction s with p ∝ exp(strength s·axis)."""
    drop = min(-math.log1p(uniform(rng) * math.expm1(-2 * strength)) / strength, 2.0)
    radius, angle = math.sqrt(drop * (2 - drop)), 2 * math.pi * uniform(rng)
    x, y, z = radius * math.cos(angle), radius * math.sin(angle), 1 - drop
    # Reflect in the plane that takes the further pole to the axis.
    pole = -math.copysign(1.0, axis[2])
    z, w = pole * z, axis[2] - pole
    twice = (x * axis[0] + y * axis[1] + z * w) / (1 + abs(axis[2]))
    return x - twice * axis[0], y - twice * axis[1], z - twice * w


@inline
def _wolff(spins: ndarray, neighbours: ndarray, model: tuple, queue: ndarray, rng: ndarray) -> None:
    """Reflect one cluster along a random axis, which lies across any field."""
    temperature, field = model
    height, angle = 0.0 if field else 2 * uniform(rng) - 1, 2 * math.pi * uniform(rng)
    radius = math.sqrt(1 - height * height)
    axis = (radius * math.cos(angle), radius * math.sin(angle), height)
    queue[0] = index(rng, len(spins))
    _reflect(spins, queue[0], axis)
    done, size = 0, 1
    while done < size:
        before = -_along(spins, queue[done], axis)
        for other in neighbours[queue[done]]:
            # A member has been reflected already, so its product is negative.
            cost = 2 * before * _along(spins, other, axis) / temperature
            if cost > 0 and size < len(spins) and uniform(rng) > math.exp(-cost):
                _reflect(spins, other, axis)
                queue[size] = other
                size += 1
        done += 1


@inline
def _reflect(spins: ndarray, site: int, axis: Vector) -> None:
    twice = 2 * _along(spins, site, axis)
    for k in range(3):
        spins[site, k] -= twice * axis[k]

"""Langevin dynamics at unit temperature and mass, by the BAOAB splitting. It knows no potential."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mice.frame import Frame
from mice.kernels import bits, kernel, methods, stream
from mice.threads import stop_if_cancelled

FRICTION = 0.04
"""Per step."""

STRIDE = 10
"""Steps between measurements."""

UPDATES_PER_CALL = 300_000

methods("listed", "push", "observe", "move")


class Atoms(NamedTuple):
    """The state of free particles, whose centre of mass is held."""

    positions: np.ndarray
    velocities: np.ndarray
    dim: int
    rng: np.ndarray

    @kernel
    def move(self, forces: np.ndarray, moved: np.ndarray, step: float) -> float:
        """A kick, and a drift half before and half after the noise. `forces` is overwritten.

        The noise is uniform, which so weak a friction sums to a Gaussian. Returns the largest
        square in `moved`.
        """
        positions, velocities, dim, rng = self
        count, keep = len(positions), math.exp(-FRICTION)
        spread = math.sqrt(12 * (1 - keep**2)) / 2**21
        drift, speed = np.zeros(3), np.zeros(3)
        for i in range(count):
            random = np.int64(bits(rng) >> np.uint64(1))
            for a in range(dim):
                before = velocities[i, a] + step * forces[i, a]
                after = keep * before + spread * ((random >> 21 * a & 2**21 - 1) - 2**20 + 0.5)
                velocities[i, a], forces[i, a] = after, step * (before + after) / 2
                drift[a] += forces[i, a] / count
                speed[a] += after / count
        if not abs(drift.sum()) < 100:
            return math.inf
        furthest = 0.0
        for i in range(count):
            square = 0.0
            for a in range(dim):
                velocities[i, a] -= speed[a]
                positions[i, a] += forces[i, a] - drift[a]
                moved[i, a] += forces[i, a] - drift[a]
                square += moved[i, a] ** 2
            furthest = max(furthest, square)
        return furthest


class Langevin:
    """One trajectory. It depends on its start and its generator alone."""

    def __init__(self, start: Frame, dim: int, generator: np.random.Generator) -> None:
        self.frame, rng = replace(start, positions=start.positions.copy()), stream(generator)
        velocities = generator.standard_normal((len(start), 3)) * (np.arange(3) < dim)
        self.bodies = Atoms(self.frame.positions, velocities, dim, rng)

    def snapshot(self) -> Frame:
        return replace(self.frame, positions=self.frame.positions.copy())

    def run(self, field: Any, step: float, steps: int) -> np.ndarray:
        """Move under a NamedTuple with the kernels `listed`, `push` and `observe` of `ForceField`.

        Returns what it observes every STRIDE steps: NaN once the particles have collapsed or flown
        apart.
        """
        observed = np.full(max(1, steps // STRIDE), np.nan)
        chunk = max(1, UPDATES_PER_CALL // STRIDE // len(self.frame))
        for first in range(0, len(observed), chunk):
            stop_if_cancelled()
            part = observed[first : first + chunk]
            _advance(self.bodies, field, step, part)
            if np.isnan(part[-1]):
                break
        return observed


@kernel
def _advance(bodies: Any, field: Any, step: float, observed: np.ndarray) -> None:
    positions, done = bodies.positions, 0
    forces = np.empty_like(positions)
    while True:
        lists, moved, furthest = field.listed(positions), np.zeros(positions.shape, np.float32), 0.0
        if not lists.travel:
            return
        while furthest < lists.travel**2:
            if done and done % STRIDE == 0:
                observed[done // STRIDE - 1] = field.observe(lists, positions, moved)
                if done == STRIDE * len(observed):
                    return
            field.push(lists, positions, moved, forces)
            furthest, done = bodies.move(forces, moved, step), done + 1
            if not furthest < 100:
                return

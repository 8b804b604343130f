"""Langevin dynamics at unit temperature and mass, by the BAOAB splitting. It knows no potential."""

from dataclasses import replace
from typing import Any

import numpy as np

from mice.dynamics.bodies import bodies_from
from mice.frame import Frame
from mice.kernels import kernel, methods
from mice.threads import stop_if_cancelled

STRIDE = 10
"""Steps between measurements."""

UPDATES_PER_CALL = 300_000

methods("listed", "push", "observe", "move")


class Langevin:
    """One trajectory. It depends on its start and its generator alone."""

    def __init__(self, start: Frame, dim: int, generator: np.random.Generator) -> None:
        self.frame = replace(start, positions=start.positions.copy())
        self.bodies = bodies_from(self.frame, dim, generator)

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

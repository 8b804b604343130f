"""The triangular Ising antiferromagnet, E = Σ s_i s_j − H Σ s_i."""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.special import expit

from mice import theory
from mice.findings import warning
from mice.kernels import kernel, thresholds, uniform, word
from mice.systems.chains import Chain
from mice.systems.lattice import TRIANGULAR, SpinChain, SpinSystem, sums
from mice.systems.spins.worms import adjacent_triangles, run_worms, turn_thresholds
from mice.threads import stop_if_cancelled

_HOT = 2.0  # Where annealing starts: spins a few sites apart are independent.
_SATURATION = 6.0  # The field that aligns every spin at T = 0.
_WEAK_FIELD = 8.0  # In H L / T.
_SWEEPS = 3


@dataclass(frozen=True)
class Triangular(SpinSystem):
    """Spins ±1 on a square array in which (i, j) also touches (i + 1, j + 1)."""

    temperature: float = 1.0
    field: float = 0.0
    size: int = 66
    snapshots: int = 5000

    @property
    def symmetries(self) -> tuple[str, ...]:
        # A mirror would turn the diagonal into the other one.
        return (*(() if self.field else ("flip",)), "half_turn", "transpose")

    def chain(self, generator: np.random.Generator) -> Chain:
        return _TriangularChain(self, generator)

    def reference(self) -> float | None:
        """Wannier's entropy of the infinite lattice, at zero field."""
        return None if self.field else theory.wannier(self.temperature).entropy

    def cautions(self) -> list[str]:
        if self.size % 3 == 0 or self.temperature >= (1.5 if self.field else 1.0):
            return []
        text = f"A side of {self.size} does not fit the three sublattices, which shifts the entropy"
        text += f" at low temperature. Set system.size={max(3, 3 * round(self.size / 3))}."
        return [warning("sublattices", text)]


class _TriangularChain(SpinChain):
    longest_spacing = 100

    def __init__(self, system: Triangular, generator: np.random.Generator) -> None:
        super().__init__(system, generator, TRIANGULAR)
        self.adjacent = adjacent_triangles(self.neighbours)
        self.sublattice = (np.indices((system.size,) * 2).sum(axis=0) % 3).ravel()
        sign = -1 if system.field < 0 else 1
        self.spins = np.where(self.sublattice == 0, -sign, sign).astype(np.int8)
        self.worms = 0
        self._set_temperature(system.temperature)

    def prepare(self) -> None:
        system = self.system
        # In a field the start is the ground state, and cooling would only trap domain walls.
        starts_ordered = 0 < abs(system.field) < _SATURATION and system.size % 3 == 0
        if system.temperature < _HOT and not starts_ordered:
            for temperature in np.geomspace(_HOT, max(system.temperature, 0.2), 32):
                self._set_temperature(float(temperature))
                self.advance(8)
            self._set_temperature(system.temperature)
        # Worms ignore the field, so they are accepted only where it is weak.
        if abs(system.field) * system.size < _WEAK_FIELD * system.temperature:
            self.worms = 1
            self.advance(32)
            # The worms of a step should visit each triangle about once. Their number is fixed
            # here, because stopping when they have done so would favour states with long worms.
            mean_length = sum(self._worm_move() for _ in range(64)) / 64
            self.worms = math.ceil(2 * self.count / mean_length)
        self.advance(32)

    def step(self, steps: int) -> None:
        for _ in range(steps):
            if self.worms:
                self._worm_move()
            _sweeps(self.spins, self.neighbours, self.ups, self.reduced_field, self.rng)

    def measure(self) -> tuple[float, ...]:
        bonds, total = sums(self.spins, self.neighbours)
        a, b, c = np.bincount(self.sublattice, self.spins, 3)
        # The three-sublattice order follows the longest waves of the ground states' height field.
        order = math.hypot(a - b, b - c, c - a)
        return (bonds - self.system.field * total) / self.count, order / self.count

    def snapshot(self) -> ndarray:
        # A random shift visits the three ordered states that a field makes, which no move connects.
        shift = self.generator.integers(self.system.size)
        return np.roll(self.spins, shift * self.system.size).reshape(self.system.size, -1)

    def _set_temperature(self, temperature: float) -> None:
        self.reduced_field = self.system.field / temperature
        self.ups = thresholds(expit(2 * (self.system.field - np.arange(-6, 7, 2)) / temperature))
        self.turns = turn_thresholds(temperature)

    def _worm_move(self) -> int:
        """Worms, accepted by the field's weight of the pair ±s. Returns the triangles visited."""
        stop_if_cancelled()
        trial = self.spins.copy()
        visited = run_worms(trial, self.neighbours, self.adjacent, self.turns, self.worms, self.rng)
        if self.reduced_field:
            new, old = (self.reduced_field * int(spins.sum()) for spins in (trial, self.spins))
            gain = np.logaddexp(new, -new) - np.logaddexp(old, -old)
            if gain < -self.generator.exponential():
                return visited
        self.spins = trial
        return visited


@kernel
def _sweeps(spins: ndarray, neighbours: ndarray, ups: ndarray, h: float, rng: ndarray) -> None:
    """Choose between s and −s, then redraw each spin a few times, all by heat bath. h is H/T.

    Sequential Metropolis would flip every free spin, and so not be ergodic.
    """
    if uniform(rng) * (1 + math.exp(2 * h * spins.sum())) < 1:
        spins *= -1
    for part in range(3 * _SWEEPS):
        # Skipping sites lets the processor overlap successive updates.
        for position in range(part % 3, spins.size, 3):
            site = np.uint32(position)
            around = 6
            for k in range(6):
                around += spins[neighbours[site, k]]
            spins[site] = 2 * (word(rng) < ups[np.uint32(around >> 1)]) - 1

"""The triangular Ising antiferromagnet, E = Σ s_i s_j − H Σ s_i."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mice import theory
from mice.systems.chains import Chain
from mice.systems.kernels import inline, kernel, stream, thresholds, uniform, word
from mice.systems.lattice import TRIANGULAR, SpinSystem, neighbour_table

__all__ = ["Triangular"]

_HOT = 2.0  # Where annealing starts: spins a few sites apart are independent.
_SATURATION = 6.0  # The field that aligns every spin at T = 0.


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
        return [
            f"A side of {self.size} does not fit the three sublattices, which shifts the entropy "
            f"at low temperature. Set system.size={max(3, 3 * round(self.size / 3))}."
        ]


class _TriangularChain(Chain):
    longest_spacing = 100

    def __init__(self, system: Triangular, generator: np.random.Generator) -> None:
        self.system = system
        self.count = system.size**2
        self.generator = generator
        self.rng = stream(generator)
        self.neighbours = neighbour_table(system.size, TRIANGULAR)
        self.sublattice = (np.indices((system.size,) * 2).sum(axis=0) % 3).astype(np.uint8).ravel()
        sign = -1 if system.field < 0 else 1
        self.spins = np.where(self.sublattice == 0, -sign, sign).astype(np.int8)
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
        self.advance(64)

    def step(self, steps: int) -> None:
        field = self.system.field
        _steps(self.spins, self.neighbours, self.ups, self.temperature, field, steps, self.rng)

    def measure(self) -> tuple[float, ...]:
        bonds, (a, b, c) = _sums(self.spins, self.neighbours, self.sublattice)
        # The three-sublattice order follows the longest waves of the ground states' height field.
        order = math.hypot(a - b, b - c, c - a)
        return (bonds - self.system.field * (a + b + c)) / self.count, order / self.count

    def snapshot(self) -> np.ndarray:
        # A random shift visits the three ordered states that a field makes, which no move connects.
        shift = self.generator.integers(self.system.size)
        return np.roll(self.spins, shift * self.system.size).reshape(self.system.size, -1)

    def _set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        self.ups = thresholds(expit(2 * (self.system.field - np.arange(-6, 7, 2)) / temperature))


@kernel
def _steps(
    spins: np.ndarray,
    neighbours: np.ndarray,
    ups: np.ndarray,
    temperature: float,
    field: float,
    steps: int,
    rng: np.ndarray,
) -> None:
    parent = np.empty(spins.size, np.uint32)
    totals = np.empty(spins.size, np.int32)
    for _ in range(steps):
        _freeze_bonds(spins, neighbours, temperature, parent, rng)
        _flip_clusters(spins, field / temperature, parent, totals, rng)
        for _ in range(2):
            _heat_bath(spins, neighbours, ups, rng)


@inline
def _heat_bath(spins: np.ndarray, neighbours: np.ndarray, ups: np.ndarray, rng: np.ndarray) -> None:
    """Redraw each spin. Sequential Metropolis would flip every free spin, and so not be ergodic."""
    for offset in range(3):  # Skipping sites lets the processor overlap successive updates.
        for position in range(offset, spins.size, 3):
            site = np.uint32(position)
            around = 6
            for k in range(6):
                around += spins[neighbours[site, k]]
            spins[site] = 2 * (word(rng) < ups[np.uint32(around >> 1)]) - 1


@inline
def _freeze_bonds(
    spins: np.ndarray,
    neighbours: np.ndarray,
    temperature: float,
    parent: np.ndarray,
    rng: np.ndarray,
) -> None:
    """Build the plaquette clusters of Kandel, Ben-Av and Domany, as a forest in `parent`.

    The triangles (i, j), (i + 1, j), (i + 1, j + 1) hold each bond once. One with two satisfied
    bonds freezes either of them, with total chance 1 − exp(−4/T). Clusters can then flip freely.
    Their borders may wind round the torus, so even at T = 0 they change the tilt of the height
    field, which single flips conserve.
    """
    freeze = np.int64(-math.expm1(-4 / temperature) * 2.0**31)
    for site in range(spins.size):
        parent[site] = site
    for site in range(spins.size):
        a, b, c = np.uint32(site), neighbours[site, 0], neighbours[site, 2]
        draw = word(rng)
        ab, ac = spins[a] == spins[b], spins[a] == spins[c]
        if (ab & ac) | (draw >> 1 >= freeze):
            continue
        odd = c if ab else (b if ac else a)
        first = b if odd == a else a
        second = b if odd == c else c
        one, other = _root(parent, odd), _root(parent, first if draw & 1 else second)
        parent[max(one, other)] = min(one, other)


@inline
def _root(parent: np.ndarray, site: np.uint32) -> np.uint32:
    root = parent[parent[site]]
    while parent[root] != root:
        parent[root] = parent[parent[root]]
        root = parent[root]
    parent[site] = root
    return root


@inline
def _flip_clusters(
    spins: np.ndarray, reduced_field: float, parent: np.ndarray, totals: np.ndarray, rng: np.ndarray
) -> None:
    """Orient each cluster by a heat bath for its energy in the field."""
    totals[:] = 0
    for site in range(spins.size):
        parent[site] = parent[parent[site]]  # A parent precedes its child, so this is the root.
        if reduced_field:
            totals[parent[site]] += spins[site]
    for site in range(spins.size):
        if parent[site] == site:  # From here on, a root's entry is the sign of its cluster.
            odds = math.exp(2 * reduced_field * totals[site]) if totals[site] else 1.0
            totals[site] = 1 - 2 * (uniform(rng) * (1 + odds) < 1)
        spins[site] *= totals[parent[site]]


@kernel
def _sums(
    spins: np.ndarray, neighbours: np.ndarray, sublattice: np.ndarray
) -> tuple[int, np.ndarray]:
    """Σ s_i s_j over bonds, and Σ s_i on each sublattice."""
    bonds = 0
    totals = np.zeros(3, np.int64)
    for site in range(spins.size):
        for k in range(3):
            bonds += spins[site] * spins[neighbours[site, k]]
        totals[sublattice[site]] += spins[site]
    return bonds, totals

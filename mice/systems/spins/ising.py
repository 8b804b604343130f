"""The square-lattice Ising ferromagnet, E = −Σ s_i s_j − H Σ s_i."""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.special import expit

from mice import theory
from mice.errors import require_choice
from mice.kernels import index, inline, kernel, thresholds, uniform, word
from mice.systems.chains import Chain
from mice.systems.lattice import SQUARE, SpinChain, SpinSystem, sums

# A sweep that proposed every flip would be deterministic wherever ΔE ≤ 0, and so not ergodic.
_PROPOSAL = 0.8


@dataclass(frozen=True)
class Ising(SpinSystem):
    """Spins ±1 on a square torus.

    Attributes:
        update: "cluster" for Wolff clusters and heat-bath sweeps, or "metropolis" for single flips.

    Example:
        >>> Ising(size=8, snapshots=100).sample(seed=0).data.shape
        (100, 8, 8)
    """

    temperature: float = 2.269
    field: float = 0.0
    size: int = 64
    snapshots: int = 5000
    update: str = "cluster"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("system.update", self.update, ("cluster", "metropolis"))

    @property
    def symmetries(self) -> tuple[str, ...]:
        return (*(() if self.field else ("flip",)), "mirror", "half_turn", "transpose")

    def chain(self, generator: np.random.Generator) -> Chain:
        return _IsingChain(self, generator)

    def reference(self) -> float | None:
        """Kaufman's entropy of this torus, at zero field."""
        return None if self.field else theory.kaufman(self.temperature, self.size).entropy

    def remedy(self) -> str:
        return "Set system.update=cluster." if self.update == "metropolis" else super().remedy()


class _IsingChain(SpinChain):
    system: Ising
    longest_spacing = 2000

    def __init__(self, system: Ising, generator: np.random.Generator) -> None:
        super().__init__(system, generator, SQUARE)
        # Order melts quickly, whereas a random start can freeze into stripes.
        self.spins = np.full(self.count, -1 if system.field < 0 else 1, np.int8)
        self.clusters = 0
        cost = 2 * np.outer([-1, 1], np.arange(-4, 5, 2) + system.field) / system.temperature
        metropolis = _PROPOSAL * np.exp(-np.maximum(cost, 0))
        self.flips = thresholds(expit(-cost) if system.update == "cluster" else metropolis).ravel()

    def prepare(self) -> None:
        self.advance(32)
        if self.system.update == "cluster":
            self.tune_clusters(cover=1, rounds=8)

    def measure(self) -> tuple[float, ...]:
        bonds, total = sums(self.spins, self.neighbours)
        return -(bonds + self.system.field * total) / self.count, abs(total) / self.count

    def snapshot(self) -> ndarray:
        return self.spins.reshape(self.system.size, -1)

    def step(self, steps: int) -> int:
        model = self.flips, self.system.temperature, self.system.field
        return _steps(self.spins, self.neighbours, model, self.clusters, steps, self.rng)


@kernel
def _steps(
    spins: ndarray, neighbours: ndarray, model: tuple, clusters: int, steps: int, rng: ndarray
) -> int:
    """Sweeps and clusters, then a flip of every spin. Returns the sites that clusters reached."""
    flips, temperature, field = model
    queue = np.empty(spins.size + 1, np.uint32)
    reached = 0
    for _ in range(steps):
        _sweep(spins, neighbours, flips, rng)
        for _ in range(clusters):
            reached += _wolff(spins, neighbours, model, queue, rng)
    # A heat-bath choice between the two ordered states, which single flips cannot connect.
    if uniform(rng) * (1 + math.exp(2 * field * spins.sum() / temperature)) < 1:
        spins *= -1
    return reached


@inline
def _sweep(spins: ndarray, neighbours: ndarray, flips: ndarray, rng: ndarray) -> None:
    """Flip each spin with the chance that `flips` lists for it and its neighbours' sum."""
    for parity in range(2):  # Skipping a site lets the processor overlap successive updates.
        for position in range(parity, spins.size, 2):
            site = np.uint32(position)
            around = 0
            for k in range(4):
                around += spins[neighbours[site, k]]
            entry = np.uint32((5 * spins[site] + around + 9) >> 1)
            spins[site] *= 1 - 2 * (word(rng) < flips[entry])


@inline
def _wolff(spins: ndarray, neighbours: ndarray, model: tuple, queue: ndarray, rng: ndarray) -> int:
    """Grow one cluster and flip it with Metropolis' chance for its energy in the field."""
    temperature, field = model[1:]
    bond = np.int64(-math.expm1(-2 / temperature) * 2.0**32)
    queue[0] = index(rng, spins.size)
    old = spins[queue[0]]
    # Drawing the acceptance first lets a cluster be abandoned as soon as it is too large.
    largest = math.inf
    if old * field > 0:
        largest = -temperature * math.log(uniform(rng)) / (2 * old * field)
    spins[queue[0]] = -old
    done, size = 0, 1
    while done < size and size <= largest:
        site = queue[np.uint32(done)]
        done += 1
        for k in range(4):  # Without branches, which could not be predicted.
            other = neighbours[site, k]
            joins = (spins[other] == old) & (word(rng) < bond)
            spins[other] -= 2 * old * joins
            queue[np.uint32(size)] = other
            size += joins
    if size > largest:
        for member in queue[:size]:
            spins[member] = old
    return size

"""What the spin systems share: their settings, their neighbours and their observables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mice.kernels import kernel, stream
from mice.snapshots import Sample, Snapshots
from mice.statistics.series import autocorrelation_time, standard_error
from mice.systems.bounds import check, check_sites
from mice.systems.chains import Chain, run_chains
from mice.threads import stop_if_cancelled

SQUARE = ((1, 0), (0, 1))
TRIANGULAR = ((1, 0), (0, 1), (1, 1))
_COLDEST = 1e-6  # Below it, float32 angles and squares of 1/T lose their meaning.
_STRONGEST = 1e12


def neighbour_table(size: int, bonds: Sequence[tuple[int, int]]) -> np.ndarray:
    """Each site's neighbours on the torus: forwards along each bond, then backwards.

    The indices are unsigned, which spares kernels the test for negative ones.
    """
    sites = np.arange(size * size, dtype=np.uint32).reshape(size, size)
    shifts = [(sign * i, sign * j) for sign in (-1, 1) for i, j in bonds]
    return np.stack([np.roll(sites, shift, (0, 1)).ravel() for shift in shifts], axis=1)


@kernel
def sums(spins: np.ndarray, neighbours: np.ndarray) -> tuple[float, float]:
    """Σ s_i s_j over bonds, and Σ s_i."""
    bonds = total = 0
    for site in range(spins.size):
        total += spins[site]
        for k in range(neighbours.shape[1] // 2):
            bonds += spins[site] * spins[neighbours[site, k]]
    return bonds, total


@dataclass(frozen=True)
class SpinSystem(ABC):
    """Spins on a size x size torus. A subclass gives the defaults, a chain and the symmetries."""

    temperature: float
    field: float
    size: int
    snapshots: int

    kind: ClassVar[str] = "discrete"
    homogeneous: ClassVar[bool] = True  # A subclass with frozen disorder sets it to False.

    def __post_init__(self) -> None:
        check(self, temperature=(_COLDEST, _STRONGEST), field=(-_STRONGEST, _STRONGEST))
        check(self, size=(2, 4096), snapshots=(1,))
        check_sites(self.snapshots, self.size, self.size)

    @property
    @abstractmethod
    def symmetries(self) -> tuple[str, ...]:
        """The operations that leave the energy unchanged."""

    @abstractmethod
    def chain(self, generator: np.random.Generator) -> Chain:
        """A new chain, whose first observable is the energy per site."""

    def reference(self) -> float | None:
        """The known entropy per site, if there is one."""
        return None

    def remedy(self) -> str:
        """What to change when the snapshots are correlated."""
        return "Lower system.size or raise system.temperature."

    def cautions(self) -> list[str]:
        """Warnings that follow from the settings alone."""
        return []

    def sample(self, seed: int) -> Sample:
        """Equilibrium snapshots, with the energy per site e and c = V var(e) / T²."""
        values, (energies, *_), doubts = run_chains(self.chain, self.snapshots, seed, self.remedy())
        declared: Any = {"angle_unit": "radians", "mask": None, "homogeneous": self.homogeneous}
        data = Snapshots(values, self.kind, True, self.symmetries, channels=None, **declared)
        squares, scale = (energies - energies.mean()) ** 2, (self.size / self.temperature) ** 2
        observables = {
            "energy": float(energies.mean()),
            "energy_error": standard_error(energies),
            "energy_variance": float(squares.mean()),
            "heat_capacity": scale * float(squares.mean()),
            "heat_capacity_error": scale * standard_error(squares),
            "autocorrelation_time": autocorrelation_time(energies),
        }
        return Sample(data, observables, [*self.cautions(), *doubts])


class SpinChain(Chain):
    """A Markov chain of a `SpinSystem`, whose bonds are the given steps."""

    def __init__(self, system: SpinSystem, generator: np.random.Generator, bonds: Sequence) -> None:
        self.system, self.generator, self.rng = system, generator, stream(generator)
        self.count, self.neighbours = system.size**2, neighbour_table(system.size, bonds)

    def tune_clusters(self, cover: float, rounds: int) -> None:
        """Make the Wolff `clusters` of a step, which returns the sites that they reach, cover about
        this share of the lattice.

        Their number is then fixed, because stopping when they have done so would favour order.
        """
        self.clusters = 1
        for _ in range(rounds):
            stop_if_cancelled()
            mean_size = self.step(8) / (8 * self.clusters)
            self.clusters = min(math.ceil(cover * self.count / mean_size), 1 + self.count // 32)

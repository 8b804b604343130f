"""What the spin systems share: their settings, their neighbours and their observables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mice.checks import require_number
from mice.kernels import stream
from mice.snapshots import Sample, Snapshots
from mice.statistics.series import autocorrelation_time, standard_error
from mice.systems.bounds import check_sites, require_count, store
from mice.systems.chains import Chain, run_chains
from mice.threads import stop_if_cancelled

SQUARE = ((1, 0), (0, 1))
TRIANGULAR = ((1, 0), (0, 1), (1, 1))

_LARGEST_SIZE = 4096
_COLDEST = 1e-6  # Below it, float32 angles and squares of 1/T lose their meaning.
_STRONGEST = 1e12


def neighbour_table(size: int, bonds: Sequence[tuple[int, int]]) -> np.ndarray:
    """Each site's neighbours on the torus: forwards along each bond, then backwards.

    The indices are unsigned, which spares kernels the test for negative ones.
    """
    sites = np.arange(size * size, dtype=np.uint32).reshape(size, size)
    shifts = [(sign * i, sign * j) for sign in (-1, 1) for i, j in bonds]
    return np.stack([np.roll(sites, shift, (0, 1)).ravel() for shift in shifts], axis=1)


@dataclass(frozen=True)
class SpinSystem(ABC):
    """Spins on a size x size torus. A subclass gives the defaults, a chain and the symmetries."""

    temperature: float
    field: float
    size: int
    snapshots: int

    kind: ClassVar[str] = "discrete"
    homogeneous: ClassVar[bool] = True
    """A subclass with frozen disorder sets it to False."""

    def __post_init__(self) -> None:
        store(
            self,
            temperature=require_number(
                "system.temperature", self.temperature, _COLDEST, _STRONGEST
            ),
            field=require_number("system.field", self.field, -_STRONGEST, _STRONGEST),
            size=require_count("system.size", self.size, 2, _LARGEST_SIZE),
            snapshots=require_count("system.snapshots", self.snapshots, 1),
        )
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
        """Equilibrium snapshots, which depend on the settings and the seed alone."""
        record = run_chains(self.chain, self.snapshots, seed)
        data = Snapshots(
            record.snapshots,
            self.kind,
            True,
            self.symmetries,
            angle_unit="radians",
            mask=None,
            homogeneous=self.homogeneous,
            channels=None,
        )
        warnings = [*self.cautions(), *record.warnings(self.remedy())]
        return Sample(data, self._observables(record.measurements[0]), warnings)

    def _observables(self, energies: np.ndarray) -> dict[str, float]:
        """The energy per site e, and the heat capacity c = V var(e) / T²."""
        squares = (energies - energies.mean()) ** 2
        scale = (self.size / self.temperature) ** 2
        return {
            "energy": float(energies.mean()),
            "energy_error": standard_error(energies),
            "energy_variance": float(squares.mean()),
            "heat_capacity": scale * float(squares.mean()),
            "heat_capacity_error": scale * standard_error(squares),
            "autocorrelation_time": autocorrelation_time(energies),
        }


class SpinChain(Chain):
    """A Markov chain of a `SpinSystem`, whose bonds are the given steps."""

    def __init__(
        self, system: SpinSystem, generator: np.random.Generator, bonds: Sequence[tuple[int, int]]
    ) -> None:
        self.system, self.generator, self.rng = system, generator, stream(generator)
        self.count, self.neighbours = system.size**2, neighbour_table(system.size, bonds)


class ClusterChain(SpinChain):
    """One whose step holds so many Wolff `clusters`."""

    clusters: int

    @abstractmethod
    def run(self, steps: int) -> int:
        """Returns the sites that clusters reached."""

    def step(self, steps: int) -> None:
        self.run(steps)

    def tune_clusters(self, cover: float, rounds: int) -> None:
        """Make those of a step cover about this share of the lattice.

        Their number is then fixed, because stopping when they have done so would favour order.
        """
        self.clusters = 1
        for _ in range(rounds):
            stop_if_cancelled()
            mean_size = self.run(8) / (8 * self.clusters)
            self.clusters = min(math.ceil(cover * self.count / mean_size), 1 + self.count // 32)

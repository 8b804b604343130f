"""Packings of soft disks, quenched from random positions, on either side of jamming."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mice.checks import require_number, require_positive
from mice.snapshots import Sample
from mice.systems.bounds import check_particles, require_count, store
from mice.systems.particles.fire import NEGLIGIBLE_ENERGY, quench
from mice.systems.particles.soft import find_pairs, mean_contacts
from mice.threads import generators, in_threads
from mice.trajectory import Particles

_DIAMETERS = np.array([1.0, 1.4])
_MOST_ITERATIONS = 200_000
_TOLERATED = 0.1  # The fraction of packings that may fail to converge without a warning.


class _Packing(NamedTuple):
    positions: np.ndarray
    species: np.ndarray
    energy: float
    contacts: float
    converged: bool
    jammed: bool


@dataclass(frozen=True)
class Disks:
    """An equimolar mixture of harmonic disks, of diameters 1 and 1.4, in a periodic square.

    Attributes:
        packing_fraction: The disks' total area over the box's. They jam near 0.84.
        box: The side, in small diameters.
        snapshots: The number of independent packings.
    """

    packing_fraction: float = 0.84
    box: float = 48.0
    snapshots: int = 100

    def __post_init__(self) -> None:
        store(
            self,
            packing_fraction=require_positive(
                "system.packing_fraction", self.packing_fraction, 1.5
            ),
            box=require_number("system.box", self.box, 6, 2000),
            snapshots=require_count("system.snapshots", self.snapshots, 1, 10**6),
        )
        check_particles(self.count, self.snapshots)

    @property
    def count(self) -> int:
        """The even number of disks that comes closest to the packing fraction."""
        pair_area = math.pi / 4 * float(_DIAMETERS @ _DIAMETERS)
        return 2 * round(self.packing_fraction * self.box**2 / pair_area)

    def reference(self) -> float | None:
        """None: the entropy of quenched packings is not known."""
        return None

    def sample(self, seed: int) -> Sample:
        """Packings that depend on the settings and the seed alone."""
        packings = in_threads(self._packing, generators(seed, self.snapshots))
        positions, species, energies, contacts, converged, jammed = map(
            list, zip(*packings, strict=True)
        )
        data = Particles(
            positions, np.full(2, self.box), species, symmetries=("mirror", "transpose")
        )
        observables = {
            "energies": energies,
            "contacts": contacts,
            "converged": converged,
            "jammed": jammed,
            "jammed_fraction": sum(jammed) / self.snapshots,
        }
        warnings = []
        if converged.count(False) > _TOLERATED * self.snapshots:
            warnings.append(
                f"{converged.count(False)} of {self.snapshots} packings were still relaxing after "
                f"{_MOST_ITERATIONS:,} iterations, so the jammed fraction may be too high. "
                "Lower system.box, or move system.packing_fraction away from 0.84."
            )
        return Sample(data, observables, warnings)

    def _packing(self, generator: np.random.Generator) -> _Packing:
        start = generator.uniform(0, self.box, (self.count, 2))
        species = np.arange(self.count) % 2
        diameters = _DIAMETERS[species]
        positions, energy, converged = quench(start, diameters, self.box, _MOST_ITERATIONS)
        jammed = energy >= NEGLIGIBLE_ENERGY
        # An unjammed packing's last overlaps would vanish if the quench went on.
        pairs = find_pairs(positions, diameters, self.box, 0.0)
        contacts = mean_contacts(positions, pairs) if jammed else 0.0
        wrapped = positions % self.box % self.box  # A tiny negative number first rounds up to box.
        return _Packing(wrapped, species, energy, contacts, converged, jammed)

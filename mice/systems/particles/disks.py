"""Packings of soft disks, quenched from random positions, on either side of jamming."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mice.snapshots import Sample
from mice.systems.bounds import check, check_particles
from mice.systems.particles.soft import NEGLIGIBLE_ENERGY, mean_contacts, quench
from mice.threads import generators, in_threads
from mice.trajectory import Particles

_DIAMETERS = np.array([1.0, 1.4])
_MOST_ITERATIONS = 200_000
_TOLERATED = 0.1  # The fraction of packings that may fail to converge without a warning.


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
        check(self, packing_fraction=(0.0, 1.5), box=(6.0, 2000), snapshots=(1, 10**6))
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
        packings = in_threads(self._packing, generators(seed, self.snapshots))
        found: dict[str, Any] = {key: [each[key] for each in packings] for key in packings[0]}
        positions, species, box = found.pop("positions"), found.pop("species"), np.full(2, self.box)
        found["jammed_fraction"] = sum(found["jammed"]) / self.snapshots
        warnings = []
        if (relaxing := found["converged"].count(False)) > _TOLERATED * self.snapshots:
            cause = f"{relaxing} of {self.snapshots} packings were still relaxing after"
            effect = f"{_MOST_ITERATIONS:,} iterations, so the jammed fraction may be too high"
            remedy = "Lower system.box, or move system.packing_fraction away from 0.84."
            warnings.append(f"{cause} {effect}. {remedy}")
        data = Particles(positions, box, species, symmetries=("mirror", "transpose"))
        return Sample(data, found, warnings)

    def _packing(self, generator: np.random.Generator) -> dict[str, Any]:
        positions = generator.uniform(0, self.box, (self.count, 2))
        diameters = _DIAMETERS[species := np.arange(self.count) % 2]
        energy, converged = quench(positions, diameters, self.box, _MOST_ITERATIONS)
        jammed = energy >= NEGLIGIBLE_ENERGY
        # An unjammed packing's last overlaps would vanish if the quench went on.
        contacts = mean_contacts(positions, diameters, self.box) if jammed else 0.0
        wrapped = positions % self.box % self.box  # A tiny negative number first rounds up to box.
        found = {"energies": energy, "contacts": contacts, "converged": converged, "jammed": jammed}
        return {"positions": wrapped, "species": species, **found}

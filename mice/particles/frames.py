"""Frames in the units of the spacing, (V/N)^(1/dim), for the methods that use no pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.particles.bodies import Molecule, centres_of, particle_count
from mice.particles.checking import number_density
from mice.trajectory import Particles, frames_of

MOST_PARTICLES = 1_500_000
"""Over all frames. More would cost time, and lower only a part of the error that is small."""


@dataclass(frozen=True, eq=False)
class Frames:
    """A trajectory at a mean density of one. No rotation of the cell changes it.

    Each frame has three coordinates. In 2D the third is zero, along an open axis of length 1.
    """

    frames: Sequence[Frame]
    dim: int
    names: tuple[str, ...]  # Of each species.
    tracked: bool = False  # Whether the file's ids say that a row is one particle throughout.
    spacing: float = 1.0  # The unit of length, in that of the user's positions.
    masses: np.ndarray | None = None  # Of each species, if they are known.
    molecules: tuple[Molecule, ...] = ()  # Their kinds, if any. The species are then their sites'.
    rounding: float = 0.0  # The last decimal place that the user's positions have, in spacings.

    @classmethod
    def of(cls, particles: Particles, most: int = MOST_PARTICLES) -> "Frames":
        """From checked particles: at most so many frames, evenly through the run."""
        dim, names = particles.cells.shape[1], tuple(particles.names) or ("all",)
        total, scale = sum(map(len, particles.positions)), number_density(particles) ** (1 / dim)
        count = min(len(particles), most, max(20, len(particles) * MOST_PARTICLES // total))
        periodic, frames = np.zeros(3, bool), []
        periodic[:dim] = particles.periodic
        chosen = np.linspace(0, len(particles) - 1, count).round().astype(int).tolist()
        for index, frame in zip(chosen, frames_of(particles, chosen), strict=True):
            if len(frame) < 2:
                raise InputError(f"Frame {index} has fewer than two particles. Remove it.")
            cell = np.eye(3)
            cell[:dim, :dim] = scale * np.linalg.cholesky(frame.cell @ frame.cell.T)
            species = frame.arrays.get("species", np.zeros(len(frame))).astype(np.int32)
            frame = replace(frame, periodic=periodic, arrays={**frame.arrays, "species": species})
            frame = frame.mapped(np.linalg.solve(frame.cell, cell[:dim]), cell=cell)
            frames.append(frame.take(np.argsort(frame.arrays["ids"])) if particles.ids else frame)
        masses = None if particles.masses is None else np.array(particles.masses, float)
        places = 10.0 ** np.arange(1, 5)[:, None] * particles.positions[-1][:2000].ravel()
        (whole,) = np.nonzero(np.mean(np.abs(places - places.round()) < 0.1, axis=1) > 0.5)
        rounding = scale * 0.1 ** (1 + whole[0]) if len(whole) else 0.0
        return cls(frames, dim, names, particles.ids is not None, 1 / scale, masses, (), rounding)

    def __len__(self) -> int:
        return len(self.frames)

    def __iter__(self) -> Iterator[Frame]:
        return iter(self.frames)

    def __getitem__(self, index: int) -> Frame:
        return self.frames[index]

    @property
    def kinds(self) -> int:
        return len(self.names)

    @property
    def periodic(self) -> bool:
        return bool(self[0].periodic[: self.dim].all())

    @cached_property
    def shares(self) -> np.ndarray:
        counts = np.sum([np.bincount(f.species, minlength=self.kinds) for f in self], axis=0)
        return counts / counts.sum()

    @cached_property
    def centres(self) -> "Frames":
        """With one point for each particle, whose species is its kind."""
        if not self.molecules:
            return self
        names = tuple(each.name for each in self.molecules)
        return Frames([centres_of(frame) for frame in self], self.dim, names, self.tracked)

    @property
    def sites_per_particle(self) -> float:
        return len(self[0]) / particle_count(self[0])

    def spread(self, count: int) -> "Frames":
        """At most so many frames, evenly through the run."""
        chosen = np.linspace(0, len(self) - 1, max(1, min(count, len(self)))).round().astype(int)
        return replace(self, frames=[self[index] for index in chosen])


def constituents(frames: Frames) -> dict[str, dict[str, Any]]:
    """For each kind of particle: its sites' `masses` if known, and a molecule's `shape`, `symmetry`
    and, if it flexes, `covariance`, in the user's units."""
    found: dict[str, dict[str, Any]] = {}
    for kind, name in enumerate(frames.centres.names):
        molecule = frames.molecules[kind] if frames.molecules else None
        sites = molecule.species if molecule else [kind]
        found[name] = {"masses": None if frames.masses is None else frames.masses[sites].tolist()}
        if molecule:
            molecule = molecule.scaled(frames.spacing)
            found[name] |= {"shape": molecule.shape.tolist(), "symmetry": molecule.symmetry}
            found[name] |= {"covariance": molecule.covariance.tolist()} if molecule.flexes else {}
    return found

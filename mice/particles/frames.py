"""Frames in the units of the spacing, (V/N)^(1/dim), for the methods that use no pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.particles.checking import number_density
from mice.trajectory import Particles, frames_of

MAX_SPECIES = 8
MOST_PARTICLES = 1_500_000
"""Over all frames. More would cost time, and lower only a part of the error that is small."""


@dataclass(frozen=True, eq=False)
class Frames:
    """A trajectory at a mean density of one. No rotation of the cell changes it.

    Each frame has three coordinates. In 2D the third is zero, along an open axis of length 1.

    Attributes:
        names: Of each species.
        tracked: Whether the file's ids say that each row is the same particle throughout.
    """

    frames: Sequence[Frame]
    dim: int
    names: tuple[str, ...]
    tracked: bool = False

    @classmethod
    def of(cls, particles: Particles, most: int = MOST_PARTICLES) -> "Frames":
        """From checked particles: at most so many frames, evenly through the run."""
        dim, names = particles.cells.shape[1], tuple(particles.names) or ("all",)
        if len(names) > MAX_SPECIES:
            raise InputError(
                f"There are {len(names)} species, and at most {MAX_SPECIES} can be told apart. "
                "Keep some with select, or pool them with species=false."
            )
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
        return cls(frames, dim, names, particles.ids is not None)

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

    def spread(self, count: int) -> "Frames":
        """At most so many frames, evenly through the run."""
        chosen = np.linspace(0, len(self) - 1, max(1, min(count, len(self)))).round().astype(int)
        return replace(self, frames=[self[index] for index in chosen])

"""Frames in the units of the spacing, (V/N)^(1/dim), for the methods that use no pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mice.errors import InputError
from mice.particles.checking import number_density
from mice.particles.neighbours import Grid, Neighbours, make_grid, neighbour_list
from mice.trajectory import Particles

MAX_SPECIES = 8
MOST_PARTICLES = 1_500_000
"""Over all frames. More would cost time, and lower only a part of the error that is small."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Always with three coordinates. In 2D the third is zero, along an open axis of length 1.

    Attributes:
        positions: (particles, 3), wrapped or not.
        cell: (3, 3), with a vector in each row.
    """

    positions: np.ndarray
    species: np.ndarray
    cell: np.ndarray
    periodic: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def fractions(self) -> np.ndarray:
        return self.positions @ np.linalg.inv(self.cell)

    @property
    def widths(self) -> np.ndarray:
        """The distances between opposite faces."""
        return 1 / np.linalg.norm(np.linalg.inv(self.cell), axis=0)

    def grid(self, reach: float) -> Grid:
        return make_grid(self.positions, self.cell, self.periodic, reach)

    def neighbours(self, reach: float, centres: np.ndarray | None = None) -> Neighbours:
        grid = self.grid(reach)
        centres = np.arange(len(self)) if centres is None else centres
        starts, found = neighbour_list(grid, centres, reach, False)
        own = np.repeat(grid.points[grid.home[centres]], np.diff(starts), axis=0)
        return Neighbours(starts, grid.owner[found], grid.points[found] - own)


@dataclass(frozen=True, eq=False)
class Frames:
    """A trajectory at a mean density of one. No rotation of the cell changes it.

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
        for index in np.linspace(0, len(particles) - 1, count).round().astype(int):
            given, points = particles.cells[index], particles.positions[index]
            if len(points) < 2:
                raise InputError(f"Frame {index} has fewer than two particles. Remove it.")
            cell, order = np.eye(3), np.argsort(particles.ids[index]) if particles.ids else ...
            cell[:dim, :dim] = scale * np.linalg.cholesky(given @ given.T)
            species = particles.species[index] if particles.species else np.zeros(len(points))
            positions = points[order] @ np.linalg.solve(given, cell[:dim])
            frames.append(Frame(positions, species[order].astype(np.int32), cell, periodic))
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

"""Frames of particles, as a source hands them to an estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from mice.frame import PER_ATOM, PER_FRAME, Frame

MAX_PARTICLES = 10**8  # The most particles of one data set, summed over its frames.


@dataclass(frozen=True, eq=False)
class Particles:
    """Frames of point particles in a cell with a corner at the origin.

    Args:
        positions: One array of shape (particles, dim) per frame. The count may vary.
        box: The sides (dim,) of a fixed, upright box; or a cell (dim, dim) with a vector in each
            row; or a cell for each frame (frames, dim, dim).
        species: One array of shape (particles,) per frame, of integers from 0, or None.
        periodic: One flag, or one flag per axis.
        symmetries: Names of the spatial operations that leave the ensemble unchanged.
        notes: The choices made in reading a file, for the user to check.
        names: Of each species.
        masses: Of each species, in daltons.
        length_unit: In metres.
        ids: One array per frame: the number by which the file knows each particle.
        molecules: One array per frame: the number of each particle's molecule.
        forces: Shaped as the positions. In eV/Å where a file's units are known.
        energies: The total potential energy of each frame. In eV where a file's units are known.
        energy_unit: In joules. Forces are in this unit over `length_unit`.
        others: Any further array of `mice.frame.PER_ATOM` or number of `PER_FRAME`, by name, with
            an entry for each frame.

    Returns:
        What `estimate_excess_entropy` takes in place of positions and a box.

    Example:
        >>> gas = mice.Particles(numpy.random.default_rng(0).random((20, 100, 3)), box=[1, 1, 1])
        >>> len(gas), gas.cells.shape
        (20, (20, 3, 3))
    """

    positions: Sequence[np.ndarray]
    box: np.ndarray
    species: Sequence[np.ndarray] | None = None
    periodic: bool | Sequence[bool] = True
    symmetries: Sequence[str] = ()
    notes: Sequence[str] = ()
    names: Sequence[str] = ()
    masses: Sequence[float] | None = None
    length_unit: float | None = None
    ids: Sequence[np.ndarray] | None = None
    molecules: Sequence[np.ndarray] | None = None
    forces: Sequence[np.ndarray] | None = None
    energies: Sequence[float] | None = None
    energy_unit: float | None = None
    others: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def cells(self) -> np.ndarray:
        """The cell of each frame, (frames, dim, dim), with a vector in each row."""
        box = np.asarray(self.box, float)
        if box.ndim < 2:
            box = box * np.eye(box.size if box.ndim else len(self.positions[0][0]))
        return np.broadcast_to(box, (len(self), *box.shape[-2:]))


def carried(particles: Particles) -> dict[str, Sequence[Any]]:
    """What is stored beside the positions, by name, with an entry for each frame."""
    known = {**particles.others, **vars(particles)}
    return {name: known[name] for name in (*PER_ATOM, *PER_FRAME) if known.get(name) is not None}


def carrying(particles: Particles, stored: Mapping[str, Sequence[Any] | None]) -> Particles:
    """With these arrays and numbers, each of which has an entry for each frame."""
    own: dict[str, Any] = {f.name: stored[f.name] for f in fields(particles) if f.name in stored}
    others = {**particles.others, **{k: v for k, v in stored.items() if k not in own}}
    return replace(particles, **own, others={k: v for k, v in others.items() if v is not None})


def frames_of(particles: Particles, indices: Sequence[int]) -> list[Frame]:
    cells, stored, frames = particles.cells, carried(particles), []
    for index in indices:
        arrays = {name: each[index] for name, each in stored.items() if name in PER_ATOM}
        values = {name: each[index] for name, each in stored.items() if name in PER_FRAME}
        positions = particles.positions[index]
        frames.append(Frame(positions, cells[index], None, particles.periodic, arrays, values))
    return frames


def keeping(particles: Particles, indices: Sequence[int]) -> Particles:
    """These frames alone."""
    stored = {"positions": particles.positions, **carried(particles)}
    box = particles.box[list(indices)] if np.ndim(particles.box) == 3 else particles.box
    kept = {name: [each[index] for index in indices] for name, each in stored.items()}
    return carrying(replace(particles, box=box), kept)

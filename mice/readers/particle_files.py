"""`load_particles`: from a path to frames of particles, whatever the format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.containers import CONTAINERS
from mice.readers.formats.hoomd import read_gsd
from mice.readers.formats.lammps import read_lammps
from mice.readers.formats.positions import read_position_arrays
from mice.readers.formats.xyz import read_xyz
from mice.readers.frames.assembly import assemble
from mice.readers.frames.cells import Box, Periodic
from mice.readers.frames.frame import Frame, Record
from mice.readers.frames.sequence import Frames, chosen, group_pieces, parse_frames
from mice.readers.frames.species import Census, Select
from mice.readers.labels import labels_in_names, show_values
from mice.readers.paths import PathLike, file_format, find_files, open_text
from mice.snapshots import Particles

__all__ = ["Request", "load_particles"]


@dataclass(frozen=True)
class Request:
    """The arguments of `load_particles`."""

    path: PathLike
    key: str | None = None
    box: Box | None = None
    topology: PathLike | None = None
    select: Select | None = None
    frames: Frames | None = None

    def _records(self, path: Path) -> Iterable[Record]:
        kind = file_format(path)
        if kind in CONTAINERS:
            return read_position_arrays(path, kind, self.key, self.box is None)
        if self.key is not None:
            raise InputError(f"{path} has no named arrays. Leave out key=...")
        if kind == "gsd":
            return read_gsd(path)
        if kind != "text":
            raise InputError(f"{path} is not a LAMMPS text dump, nor an XYZ, GSD, npy or npz file.")
        with open_text(path) as stream:
            is_dump = stream.read(4096).lstrip().startswith("ITEM:")
        return read_lammps(path) if is_dump else read_xyz(path, self.box is None)

    def _named(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        (file,) = find_files(self.topology or "")
        roster = next(iter(self._records(file))).load().roster
        return (replace(frame, roster=roster) for frame in frames)

    def read(self, periodic: Periodic = "auto", trust_names: bool = False) -> Particles:
        """`periodic` decides what is wrapped. `trust_names` takes names for elements."""
        files = find_files(self.path)
        for name, values in labels_in_names(files).items():
            if (values != np.rint(values)).any():
                raise InputError(
                    f"The files' names give {name} = {show_values(values)}. Narrow path=... to one."
                )
        notes: list[str] = []
        groups = group_pieces(files, self._records) if len(files) > 1 else [files]
        frames = chosen(groups, self._records, parse_frames(self.frames), notes)
        if self.topology is not None:
            frames = self._named(frames)
        census = Census(self.select, trust_names)
        return assemble(frames, self.path, notes, census, self.box, periodic)

    def files(self) -> list[Path]:
        """Every file that is read."""
        return [*find_files(self.path), *(find_files(self.topology) if self.topology else ())]


def load_particles(
    path: PathLike,
    *,
    key: str | None = None,
    box: Box | None = None,
    topology: PathLike | None = None,
    select: Select | None = None,
    frames: Frames | None = None,
) -> Particles:
    """Read frames of particles, in 2D or 3D, wrapped into a cell with a corner at the origin.

    Args:
        path: A trajectory in a format that docs/files.md lists, or a folder or glob of them.
        key: The array of positions in a file that has several.
        box: The sides, one side for a square or a cube, or a cell with a vector in each row.
            Needed if the file gives none.
        topology: The file that names the atoms of an XTC, TRR, DCD or NetCDF trajectory.
        select: The types or names to keep, such as "OW" or [1, 2].
        frames: A slice, such as "100::5". The other frames are never held in memory.

    Example:
        >>> particles = load_particles("run.xtc", topology="run.gro", select="OW", frames="::10")
        >>> mice.estimate_excess_entropy(particles.positions, particles.box)
    """
    return Request(path, key, box, topology, select, frames).read()

"""`load_particles`: from a path to frames of particles, whatever the format."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.atoms import read_traj, read_vasp
from mice.readers.formats.engines import read_binary, read_gro, read_pdb, read_structure
from mice.readers.formats.hoomd import read_gsd
from mice.readers.formats.lammps import read_lammps
from mice.readers.formats.positions import position_links, read_position_arrays
from mice.readers.formats.signatures import CONTAINERS, TOPOLOGIES, TRAJECTORIES, file_format
from mice.readers.formats.xyz import cell_file, is_xyz, read_xyz
from mice.readers.frames.assembly import assemble
from mice.readers.frames.cells import Box, Periodic, given_sides
from mice.readers.frames.census import Census, Select
from mice.readers.frames.frame import Frame, Record, check_count
from mice.readers.frames.sequence import Frames, chosen, group_pieces, parse_frames, records
from mice.readers.labels import show_values
from mice.readers.names import labels_in_names, numbers_in_names
from mice.readers.paths import PathLike, find_files, only_the_limit, reading
from mice.readers.tables.coordinates import ColumnNames, table_frames
from mice.readers.tables.text import read_text
from mice.trajectory import Particles

_TEXT = {"dump": read_lammps, "GRO": read_gro, "PDB": read_pdb, "vasp": read_vasp}
_SIZED = {"gsd": read_gsd, "traj": read_traj}


@dataclass(frozen=True)
class Request:
    """The arguments of `load_particles`."""

    path: PathLike
    key: str | None = None
    box: Box | None = None
    topology: PathLike | None = None
    select: Select | None = None
    frames: Frames | None = None
    columns: ColumnNames | None = None

    def _admit(self, path: Path, frames: int, particles: int) -> None:
        wanted = len(range(frames)[parse_frames(self.frames)]) if self.select is None else 1
        check_count(wanted * particles, path)

    def _records(self, path: Path, notes: list[str]) -> Iterable[Record]:
        kind, admit = file_format(path), partial(self._admit, path)
        tabulate = partial(
            table_frames, columns=self.columns, sides=given_sides(self.box), notes=notes
        )
        if kind in CONTAINERS:
            named = self.columns is not None
            return read_position_arrays(
                path, kind, self.key, self.box is None, admit, tabulate, named
            )
        if self.key is not None:
            raise InputError(f"{path} has no named arrays. Leave out key=...")
        if kind == "text" and not is_xyz(path):
            table, stored, breaks = read_text([path])
            notes += stored.notes
            found = tabulate(table, breaks=breaks)
            return (Record(partial(replace, frame), step) for step, frame in enumerate(found))
        if self.columns is not None:
            raise InputError(f"{path} is no plain table. Leave out columns=...")
        if kind == "text":
            return read_xyz(path, self.box is None)
        if kind in _TEXT:
            return _TEXT[kind](path)
        if kind in _SIZED:
            return _SIZED[kind](path, admit)
        if kind in TRAJECTORIES:
            return read_binary(path, kind, admit)
        if kind in TOPOLOGIES:
            return read_structure(path, kind)
        raise InputError(
            f"{path} is in no format of particles that is read. Convert it to extended XYZ or npy, "
            "or read a lattice or an image with system=file."
        )

    def _topology(self) -> Path:
        try:
            return find_files(self.topology or "")[0]
        except InputError as error:
            raise InputError(f"topology={self.topology} names no file.") from error

    def _named(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The frames with the topology's roster."""
        file = self._topology()
        read = partial(Request(file, frames=":1")._records, notes=[])
        model = next(chosen([[file]], read, slice(1), []), None)
        if model is None or "species" not in model.roster:
            raise InputError(f"topology={file} names no atoms. Give a GRO, PDB or PSF file.")
        if "ids" in model.roster:  # LAMMPS writes its binary formats in the order of the ids.
            model = model.take(np.argsort(model.roster["ids"], kind="stable"))
        for frame in frames:
            if len(frame.positions) != len(model.positions):
                raise InputError(
                    f"topology={file} has {len(model.positions)} atoms, but a frame of {self.path} "
                    f"has {len(frame.positions)}. Give a topology of the atoms that were saved."
                )
            if "ids" in frame.roster:
                frame = frame.take(np.argsort(frame.roster["ids"], kind="stable"))
            yield replace(frame, roster=frame.roster | model.roster)

    def _one_ensemble(self, groups: Sequence[Sequence[Path]], notes: list[str]) -> None:
        """Refuse files whose names tell ensembles apart. One frame each may be a series in time."""
        leaders = [group[0] for group in groups]
        read = partial(self._records, notes=[])
        runs = len(groups) > 1 and len(list(islice(records(groups[:1], read, []), 2))) > 1
        for name, values in labels_in_names(leaders).items():
            if (values != np.rint(values)).any() or runs or len(set(values)) <= len(values) / 2:
                raise InputError(
                    f"The files' names give {name} = {show_values(values)}. Narrow path=... to one."
                )
        for values in numbers_in_names(leaders).values():
            if (values != np.rint(values)).any() and (runs or len(set(values)) < len(values)):
                notes.append(
                    f"Check path=...: the files are pooled, but their names give "
                    f"{show_values(values)}. If those are ensembles, narrow it to one."
                )

    def read(self, periodic: Periodic = "auto", trust_names: bool = False) -> Particles:
        """`periodic` decides what is wrapped. `trust_names` takes names for elements."""
        files, wanted = find_files(self.path), parse_frames(self.frames)
        notes: list[str] = []
        read = partial(self._records, notes=notes)
        groups = [[file] for file in files]
        kind = file_format(files[0])
        if kind == "PSF":
            raise InputError(f"{files[0]} holds no positions. Give it as topology=...")
        if kind == "dump" and len(files) > 1:
            groups = group_pieces(files, read, notes)
        if kind == "text" and not is_xyz(files[0]) and str(periodic) == "auto":
            notes.append("Took the box as periodic. For a microscope's field, give periodic=false.")
        self._one_ensemble(groups, notes)
        frames = chosen(groups, read, wanted, notes)
        if self.topology is not None:
            frames = self._named(frames)
        census = Census(self.select, trust_names)
        return assemble(frames, self.path, notes, census, self.box, periodic)

    def files(self) -> list[Path]:
        """Every file that is read. Too many particles are refused here, from the headers."""
        files = find_files(self.path)
        beside = [] if self.topology is None else [self._topology()]
        for file in files:
            with only_the_limit(), reading(file):
                kind = file_format(file)
                if kind == "hdf5":
                    beside += position_links(file, kind, self.key)
                elif kind == "text" and self.box is None and (cells := cell_file(file)):
                    beside.append(cells)
                if kind != "text" and (len(files) == 1 or file.stat().st_size > 1 << 24):
                    next(iter(self._records(file, [])), None)
        return [*files, *dict.fromkeys(filter(Path.is_file, beside))]


def load_particles(
    path: PathLike,
    *,
    key: str | None = None,
    box: Box | None = None,
    topology: PathLike | None = None,
    select: Select | None = None,
    frames: Frames | None = None,
    columns: ColumnNames | None = None,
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
        columns: The meanings of a table's columns, such as "y x frame", if it has no header.

    Example:
        >>> particles = load_particles("run.xtc", topology="run.gro", select="OW", frames="::10")
        >>> mice.estimate_excess_entropy(particles.positions, particles.box)
    """
    return Request(path, key, box, topology, select, frames, columns).read()

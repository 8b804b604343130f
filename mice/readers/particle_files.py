"""`load_particles`: from a path to frames of particles, whatever the format."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.readers import spellings
from mice.readers.folders import trajectory_files
from mice.readers.format import Record, Request
from mice.readers.formats import charmm, gromacs, hdf5, lammps, text
from mice.readers.formats.unread import BY_ASE
from mice.readers.frames.assembly import assemble
from mice.readers.frames.damage import garbled, overlapping, zeroed
from mice.readers.frames.sequence import by_id, chosen, group_by_step, records
from mice.readers.isolation import isolated
from mice.readers.names import labels_in_names, numbers_in_names
from mice.readers.paths import PathLike, only_the_limit, reading
from mice.readers.registry import file_format
from mice.readers.spellings import Box, ColumnNames, Frames, Masses, Periodic, Select, show_values
from mice.readers.units import in_si, metres
from mice.trajectory import Particles


def _in_child(path: Path, read: Any, request: Request) -> Iterator[tuple[Any, ...]]:
    """Each frame and its step, with the findings so far, which come once more at the end."""
    try:
        for index, found in enumerate(read(path, request)):
            frame = found if isinstance(found, Frame) else found.load()
            yield request.findings, frame, getattr(found, "step", index)
    except EOFError:
        yield request.findings, None, 0
        raise
    yield request.findings, None, 0


def _isolated(read: Any, path: Path, request: Request) -> Iterator[Record]:
    names = [each.name for each in fields(Request) if each.init]
    plain = Request(*(getattr(request, name) for name in names))  # The child may lack a subclass.
    for findings, frame, step in isolated(_in_child, path, read, plain):
        request.findings.add([*findings.notes, *findings.warnings])
        if frame is not None:
            yield Record(partial(replace, frame), step)


def _records(request: Request, path: Path) -> Iterator[Record]:
    """A file's frames, each with its format's units unless it declares its own."""
    if (kind := file_format(path, request)).rank < 0:
        raise InputError(f"{path} holds {kind.name}. Give the positions, or the whole folder.")
    if kind.frames is None:
        advice = "Read a lattice or an image with system=file."
        raise InputError(f"{path} is in no format of particles that is read. {advice} {BY_ASE}")

    def load(found: Frame | Record) -> Frame:
        frame = found if isinstance(found, Frame) else found.load()
        if energy and not frame.energy_unit:
            frame = replace(frame, energy_unit=energy)
        return frame if frame.length_unit or not length else replace(frame, length_unit=length)

    length, energy = metres(kind.length_unit), in_si(kind.energy_unit)
    read = partial(_isolated, kind.frames) if kind.isolated else kind.frames
    for index, found in enumerate(read(path, request)):
        yield Record(partial(load, found), getattr(found, "step", index))


def _named(frames: Iterable[Frame], file: Path, request: Request) -> Iterator[Frame]:
    """The frames with the topology's names. LAMMPS writes binary formats in order of the ids."""
    read = partial(_records, Request(file, frames=":1", forces=False, energies=False))
    model = next(map(by_id, chosen([[file]], read, slice(1), Findings())), None)
    if model is None or "species" not in model.arrays:
        raise InputError(f"topology={file} names no atoms. Give a GRO, PDB or PSF file.")
    names = {key: each for key, each in model.arrays.items() if key != "forces"}
    for frame in map(by_id, frames):
        if len(frame) != len(model):
            raise InputError(
                f"topology={file} has {len(model)} atoms, but a frame of {request.path} has "
                f"{len(frame)}. Give a topology of the atoms that were saved."
            )
        yield replace(frame, arrays={**frame.arrays, **names})


def _one_ensemble(groups: Sequence[Sequence[Path]], request: Request) -> None:
    """Refuse files whose names tell ensembles apart. One frame each may be a series in time."""
    leaders = [group[0] for group in groups]
    first = records(groups[:1], partial(_records, request), Findings())
    runs = len(groups) > 1 and len(list(islice(first, 2))) > 1
    for name, values in labels_in_names(leaders).items():
        if (values != np.rint(values)).any() or runs or len(set(values)) <= len(values) / 2:
            found = f"{name} = {show_values(values)}"
            raise InputError(f"The files' names give {found}. Narrow path=... to one.")
    for values in numbers_in_names(leaders).values():
        if (values != np.rint(values)).any() and (runs or len(set(values)) < len(values)):
            cause = f"The files are pooled, but their names give {show_values(values)}."
            request.findings.warn("pooled", f"{cause} If those are ensembles, narrow path=...")


def read_particles(request: Request) -> Particles:
    request = replace(request)  # With findings of its own.
    (files, topology), wanted = trajectory_files(request), spellings.parse_frames(request.frames)
    read, groups = partial(_records, request), [[file] for file in files]
    if (kind := file_format(files[0], request)) is charmm.PSF:
        raise InputError(f"{files[0]} holds no positions. Give it as topology=...")
    if kind is lammps.DUMP and len(files) > 1:
        groups = group_by_step(files, read, request.findings)
    _one_ensemble(groups, request)
    frames = chosen(groups, read, wanted, request.findings)
    if topology is not None:
        frames = _named(frames, topology, request)
    # Text shows its damage as it is parsed, and a binary file only by what the numbers are.
    checks = [zeroed, garbled] if isinstance(kind.signature, bytes) else []
    checks += [overlapping] if kind is gromacs.XTC else []
    with np.errstate(invalid="ignore", over="ignore"):
        return assemble(frames, request, checks)


def files_read(request: Request) -> list[Path]:
    """Every file that is read. Too many particles are refused here, from the headers."""
    request = replace(request)
    files, topology = trajectory_files(request)
    beside = [topology]
    for file in files:
        with only_the_limit(), reading(file):
            kind = file_format(file, request)
            ask = partial(isolated, kind.companions) if kind is hdf5.HDF5 else kind.companions
            beside += ask(file, Request(file, request.key, request.box, forces=request.forces))
            if kind is not text.TEXT and (len(files) == 1 or file.stat().st_size > 1 << 24):
                next(_records(request, file), None)
    return [*files, *dict.fromkeys(each for each in beside if each and each.is_file())]


def load_particles(
    path: PathLike,
    *,
    key: str | None = None,
    box: Box | None = None,
    topology: PathLike | None = None,
    select: Select | None = None,
    frames: Frames | None = None,
    columns: ColumnNames | None = None,
    periodic: Periodic = "auto",
    masses: Masses | None = None,
    length_unit: str | float | None = None,
    forces: bool | str = "auto",
    energies: bool | str = "auto",
    energy_unit: str | float | None = None,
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
        periodic: One flag, or one for each axis. "auto" follows the file, and is otherwise true.
        masses: In daltons: a number, a list by species, or a mapping such as {"Ar": 39.95}.
        length_unit: "angstrom", "nm" or a number of metres. It overrides the file's.
        forces: The key or column of the forces. "auto" takes the usual ones, and False none.
        energies: Likewise for the potential energy. A value for each atom is summed.
        energy_unit: "eV", "kcal/mol", "kJ/mol", "hartree" or joules, if the file does not say.

    Returns:
        The frames with their cells, and whatever the file says of species, masses, molecules,
        forces and energies. The last two are in eV and Å where the file's units are known.

    Example:
        >>> positions = 10 * numpy.random.default_rng(0).random((6, 40, 3))
        >>> numpy.savez("gas.npz", positions=positions, box=10, species=20 * ["Ar", "Kr"])
        >>> gas = mice.load_particles("gas.npz", frames="::2")
        >>> len(gas), gas.names, gas.species[0][:4].tolist()
        (3, ('Ar', 'Kr'), [0, 1, 0, 1])

        `mice.estimate_excess_entropy(gas)` then tells the two species apart.
    """
    return read_particles(Request(**locals()))

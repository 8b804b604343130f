"""From a path to frames of particles: `load_particles`, and the source `system=particle_file`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.findings import Finding
from mice.frame import Frame
from mice.readers.format import Format, Request, show_values
from mice.readers.formats import gromacs, hdf5, lammps, library
from mice.readers.formats.text import TEXT
from mice.readers.frames.assembly import assemble
from mice.readers.frames.damage import garbled, overlapping, zeroed
from mice.readers.isolation import isolated
from mice.readers.labels import labels_in_names, numbers_in_names
from mice.readers.paths import (
    PathLike,
    data_files,
    find_files,
    fingerprint,
    natural_key,
    only_the_limit,
    reading,
)
from mice.readers.registry import file_format
from mice.readers.sequence import by_id, chosen, file_records, group_by_step, records
from mice.readers.spellings import Box, ColumnNames, Frames, Masses, Periodic, Select, Unit
from mice.snapshots import Sample, sample_of
from mice.trajectory import Particles

Chosen = tuple[list[Path], Path | None]  # The files of positions in order, and their topology.
_NAMELESS = ("XTC", "TRR", "DCD", "Amber NetCDF")
_TOPOLOGIES = ("GRO", "PSF", "PDB", "LAMMPS data", "TPR")


def _formats(files: list[Path]) -> dict[Path, Format]:
    found = {}
    for file in files:
        with suppress(InputError):
            found[file] = file_format(file, Request(file))
    return found


def _series(path: Path) -> str:
    """What the files of one series have in common."""
    return re.sub(r"[\d._-]+", "", re.sub(r"\.(gz|bz2|xz)$", "", path.name))


def _show(files: list[Path], root: Path) -> str:
    names = [str(file.relative_to(root)) for file in files]
    return ", ".join(names) if len(names) < 6 else f"{names[0]} to {names[-1]}"


def _pick(root: Path, kinds: dict[Path, Format], topology: Path | None, request: Request) -> Chosen:
    best = max(kind.rank for kind in kinds.values())
    leaders = {_series(file): file for file, kind in reversed(kinds.items()) if kind.rank == best}
    if len(leaders) > 1:
        shown = _show(sorted(leaders.values())[:5], root)
        raise InputError(f"{root} holds several trajectories: {shown}. Choose one with path=...")
    ((series, leader),) = leaders.items()
    # A file that is empty or damaged stays in its series, so that it is reported.
    near = [*root.glob("set.*/coord.npy")] or data_files(root)
    files = sorted((file for file in near if _series(file) == series), key=natural_key)
    if topology is None and kinds[leader].name in _NAMELESS:
        order = [f for name in _TOPOLOGIES for f, kind in kinds.items() if kind.name == name]
        topology = min(order, key=lambda file: file.stem != leader.stem, default=None)
    with reading(leader):
        beside = [*filter(None, (*kinds[leader].companions(leader, request), topology))]
    others = [file for file, kind in kinds.items() if kind.rank > 1 and file not in files]
    text = f"Read {_show(files, root)}"
    text += f", with {', '.join(file.name for file in beside)}" * bool(beside)
    text += f", and not {_show(others, root)}" * bool(others)
    request.findings.note("files", f"{text}. Override with path=...")
    return files, topology


def trajectory_files(request: Request) -> Chosen:
    try:
        topology = None if request.topology is None else find_files(request.topology)[0]
    except InputError as error:
        raise InputError(f"topology={request.topology} names no file.") from error
    if isinstance(request.path, str | Path) and (root := Path(request.path).expanduser()).is_dir():
        files = sorted(root.glob("set.*/coord.npy")) or data_files(root)
        kinds = _formats(files)
        plain = len({kind.name for kind in kinds.values()}) < 2 and len(kinds) == len(files)
        if any(kind.rank > 0 and (not plain or kind.filename) for kind in kinds.values()):
            return _pick(root, kinds, topology, request)
    files = find_files(request.path)
    if len(files) > 1:
        kinds = _formats(files)
        others = [file for file, kind in kinds.items() if kind.rank < 0 or file.suffix == ".cell"]
        if others and len(others) < len(files):
            files = [file for file in files if file not in others]
            request.findings.note("files", f"Read no positions from {others[0].name} and its like.")
    return files, topology


def _named(frames: Iterable[Frame], file: Path, request: Request) -> Iterator[Frame]:
    """The frames with the topology's names. LAMMPS writes binary formats in order of the ids."""
    first = Request(file, frames=":1", forces=False, energies=False)
    model = next(map(by_id, chosen([[file]], first)), None)
    if model is None or "species" not in model.arrays:
        raise InputError(f"topology={file} names no atoms. Give a GRO, PDB or PSF file.")
    names = {key: each for key, each in model.arrays.items() if key != "forces"}
    for frame in map(by_id, frames):
        if len(frame) != len(model):
            cause = f"topology={file} has {len(model)} atoms, and {request.path} has {len(frame)}."
            raise InputError(f"{cause} Give a topology of the atoms that were saved.")
        yield replace(frame, arrays={**frame.arrays, **names})


def _one_ensemble(groups: Sequence[Sequence[Path]], request: Request) -> None:
    """Refuse files whose names tell ensembles apart. One frame each may be a series in time."""
    leaders = [group[0] for group in groups]
    runs = len(groups) > 1 and len([*islice(records(groups[:1], replace(request)), 2)]) > 1
    for name, values in labels_in_names(leaders).items():
        if (values != np.rint(values)).any() or runs or len(set(values)) <= len(values) / 2:
            found = f"{name} = {show_values(values)}"
            raise InputError(f"The files' names give {found}. Narrow path=... to one.")
    for values in numbers_in_names(leaders).values():
        if (values != np.rint(values)).any() and (runs or len(set(values)) < len(values)):
            cause = f"The files are pooled, but their names give {show_values(values)}."
            request.findings.warn("pooled", f"{cause} If those are ensembles, narrow path=...")


def _read(request: Request) -> Particles:
    request = replace(request)  # With findings of its own.
    files, topology = trajectory_files(request)
    if (kind := file_format(files[0], request)) is library.PSF:
        raise InputError(f"{files[0]} holds no positions. Give it as topology=...")
    split = kind is lammps.DUMP and len(files) > 1
    groups = group_by_step(files, request) if split else [[file] for file in files]
    _one_ensemble(groups, request)
    frames = chosen(groups, request)
    if topology is not None:
        frames = _named(frames, topology, request)
    # Text shows its damage as it is parsed, and a binary file only by what the numbers are.
    checks = [zeroed, garbled] if isinstance(kind.signature, bytes) else []
    checks += [overlapping] if kind is gromacs.XTC else []
    with np.errstate(invalid="ignore", over="ignore"):
        return assemble(frames, request, checks)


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
    length_unit: Unit = None,
    forces: bool | str = "auto",
    energies: bool | str = "auto",
    energy_unit: Unit = None,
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
    return _read(Request(**locals()))


class ParticleFile(Request):
    """Frames of particles from a user's file.

    It takes the arguments of `load_particles`. `symmetries` are declared on the `Particles`, and
    `temperature`, `pressure` and `packing_fraction` only tag the run.
    """

    def sample(self, seed: int) -> Sample:
        """The frames. The seed has no effect."""
        found = _read(self)
        if self.masses is None and found.masses and found.length_unit:
            listed = ", ".join(map("{} {:.5g}".format, found.names[:8], found.masses))
            text = f"Took the masses to be {listed} daltons. Override with masses=..."
            found = replace(found, notes=(*found.notes, Finding(text, "masses")))
        return sample_of(found, self.symmetries, {})

    def fingerprint(self) -> str:
        """A hash of every file that is read. Too many particles are refused first, by headers."""
        request = replace(self)
        files, topology = trajectory_files(request)
        beside = [topology]
        for file in files:
            with only_the_limit(), reading(file):
                kind = file_format(file, request)
                ask = partial(isolated, kind.companions) if kind is hdf5.HDF5 else kind.companions
                beside += ask(file, Request(file, self.key, self.box, forces=self.forces))
                if kind is not TEXT and (len(files) == 1 or file.stat().st_size > 1 << 24):
                    next(file_records(file, request, {}), None)
        return fingerprint([*files, *dict.fromkeys(f for f in beside if f and f.is_file())])

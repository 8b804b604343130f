"""The formats that a library reads, in a child process, since it can crash or hang.

chemfiles reads CHARMM's DCD and PSF, which NAMD, OpenMM and LAMMPS write too, gsd reads HOOMD's
files, and ASE its own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.frame import Frame
from mice.readers.format import EVERYTHING, TOPOLOGY, Arrays, Format, Record, Request
from mice.readers.frames.cells import hoomd_cell
from mice.readers.frames.species import joined, species_of
from mice.readers.objects import frame_of_atoms


@contextmanager
def _open(kind: str, path: Path) -> Iterator[Any]:
    """In chemfiles, with errors that `except Exception` catches."""
    import chemfiles

    try:
        with chemfiles.Trajectory(str(path), "r", kind) as trajectory:
            yield trajectory
    except chemfiles.ChemfilesError as error:
        raise ValueError(str(error)) from error


def _frame(found: Any, arrays: Arrays) -> Frame:
    cell = found.cell.matrix.T
    cell = np.where(np.abs(cell) > 1e-12 * np.abs(cell).max(), cell, 0)
    has_cell = cell.any() and not np.allclose(cell, np.eye(3))  # A side of 1 means no cell.
    positions = np.array(found.positions).reshape(-1, 3)
    return Frame(positions, cell if has_cell else None, arrays=arrays)


def read_binary(kind: str, path: Path) -> Iterator[Frame | None]:
    """Each frame, or None for one that is damaged."""
    from chemfiles import ChemfilesError

    with _open(kind, path) as trajectory:
        for index in range(trajectory.nsteps):
            try:
                yield _frame(trajectory.read_step(index), {})
            except ChemfilesError:
                yield None


def read_structure(kind: str, path: Path, request: Request) -> list[Frame]:
    """The one frame of a PSF or TPR file."""
    with _open(kind, path) as trajectory:
        found = trajectory.read()
        atoms, topology = list(found.atoms), found.topology
        residues, molecules = np.full(len(atoms), "", dtype=object), -1 - np.arange(len(atoms))
        for number, each in enumerate(topology.residues):
            residues[[*each.atoms]], molecules[[*each.atoms]] = each.name, number
        arrays = {"residue": residues.astype(str), "name": np.array([a.name for a in atoms], str)}
        arrays["masses"] = np.array([atom.mass for atom in atoms])
        bonded = topology.bonds_count()
        arrays["molecules"] = joined(topology.bonds, len(atoms)) if bonded else molecules
        return [_frame(found, species_of(arrays))]


def _read_dcd(path: Path, request: Request) -> Iterator[Record]:
    with path.open("rb") as stream:
        start = stream.read(16)
    declared = int.from_bytes(start.partition(b"CORD")[2][:4], "little" if start[0] else "big")
    index = -1
    for index, frame in enumerate(read_binary("DCD", path)):
        if frame is None:
            request.drop(f"Frame {index} of {path}", "its records are broken")
            continue
        if not index:
            request.admit(path.stat().st_size // (12 * len(frame) + 24), len(frame))
        yield Record(frame)
    if declared > index + 1:  # chemfiles overrules the header's count by the file's size.
        raise EOFError


def _gsd_frame(snapshot: Any) -> Frame:
    dim, particles = int(snapshot.configuration.dimensions), snapshot.particles
    cell = hoomd_cell(np.asarray(snapshot.configuration.box, dtype=float))[:dim, :dim]
    arrays = {"species": particles.typeid, "masses": particles.mass}
    arrays |= {"radii": particles.diameter, "orientations": particles.orientation[:, 0]}
    if particles.typeid.max(initial=0) < len(particles.types):
        arrays["name"] = np.array(particles.types)[particles.typeid]
    body = np.asarray(particles.body)  # Bonds, constraints and rigid bodies make molecules.
    members = np.flatnonzero((body >= 0) & (body < len(body)))
    groups = (snapshot.bonds.group, snapshot.constraints.group, np.c_[members, body[members]])
    if len(pairs := np.concatenate([np.reshape(group, (-1, 2)) for group in groups])):
        arrays["molecules"] = joined(pairs, len(body))
    return Frame(particles.position[:, :dim], cell, -cell.sum(0) / 2, arrays=arrays)


def _read_gsd(path: Path, request: Request) -> Iterator[Record]:
    import gsd.hoomd

    with gsd.hoomd.open(str(path), "r") as trajectory:
        request.admit(len(trajectory), int(trajectory[0].particles.N) if len(trajectory) else 0)
        step = 0
        for index, snapshot in enumerate(trajectory):
            before, step = step, int(snapshot.configuration.step)
            # The library fills in whatever a frame lacks from the first.
            if step < before and not trajectory.file.chunk_exists(index, "particles/position"):
                request.drop(f"Frame {index} of {path}", "it has no positions of its own")
                step = before
            else:
                yield Record(_gsd_frame(snapshot), step)


def _read_traj(path: Path, request: Request) -> Iterator[Record]:
    from ase.io.trajectory import TrajectoryReader

    with TrajectoryReader(str(path)) as trajectory:
        request.admit(len(trajectory), len(trajectory.numbers) if len(trajectory) else 0)
        for index in range(len(trajectory)):
            try:
                atoms = trajectory[index]
            except (ValueError, OSError, IndexError) as error:
                if index == len(trajectory) - 1:
                    raise EOFError from error
                raise
            yield Record(frame_of_atoms(atoms, request))


DCD = Format("DCD", rb"(.{4}|.{8})CORD", ".dcd", _read_dcd, "Å", rank=4, isolated=True)
PSF = Format("PSF", r"\A\s*PSF\b", "", partial(read_structure, "PSF"), "", TOPOLOGY, isolated=True)
GSD = Format("GSD", rb"\xdf\x65\xdf\x65", ".gsd", _read_gsd, "", TOPOLOGY, rank=3, isolated=True)
_ULM = rb"(- of Ulm|AFFormat)ASE-Traj"
TRAJ = Format("ASE traj", _ULM, "", _read_traj, "declared", EVERYTHING, rank=3, isolated=True)

"""Reading through chemfiles, which formats do in a child process: it can crash or hang."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mice.frame import Frame
from mice.readers.format import Arrays, Request
from mice.readers.frames.topology import joined, species_of


@contextmanager
def _open(kind: str, path: Path) -> Iterator[Any]:
    """With errors that `except Exception` catches."""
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

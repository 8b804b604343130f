"""Reading through chemfiles.

Text is cut into frames beforehand, so that any encoding or compression works, a frame at a time.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Arrays, Request
from mice.readers.frames.topology import joined, species_of

Known = dict[str, Arrays]


@contextmanager
def _chemfiles() -> Iterator[Any]:
    """The library, with errors that `except Exception` catches, and without their echo."""
    import chemfiles

    try:
        with warnings.catch_warnings(action="ignore"):
            yield chemfiles
    except chemfiles.ChemfilesError as error:
        raise ValueError(str(error)) from error


def _frame(found: Any, arrays: Arrays) -> Frame:
    cell = found.cell.matrix.T
    cell = np.where(np.abs(cell) > 1e-12 * np.abs(cell).max(), cell, 0)
    # A PDB file with no cell gives a cube of side 1.
    has_cell = cell.any() and not np.allclose(cell, np.eye(3))
    positions = np.array(found.positions).reshape(-1, 3)
    return Frame(positions, cell if has_cell else None, arrays=arrays)


def _arrays(found: Any, kind: str) -> Arrays:
    atoms, topology = list(found.atoms), found.topology
    names = np.array([atom.name for atom in atoms], dtype=str)
    types = np.array([atom.type for atom in atoms], dtype=str)
    residue, molecules = np.full(len(atoms), "", dtype=object), -1 - np.arange(len(atoms))
    for number, each in enumerate(topology.residues):
        members = list(each.atoms)
        residue[members], molecules[members] = each.name, number
    arrays = {"name": names, "residue": residue.astype(str), "molecules": molecules}
    if kind == "PDB":
        if len(atoms) > 9999:  # The numbers of residues start again when their field is full.
            arrays["molecules"] = np.cumsum(np.diff(molecules, prepend=-1) != 0)
        return species_of(arrays | {"element": types})
    if topology.bonds_count():
        arrays["molecules"] = joined(topology.bonds, len(atoms))
    arrays["masses"] = np.array([atom.mass for atom in atoms])
    return species_of(arrays)


def parse_text(lines: list[str], kind: str, who: str, known: Known, what: str) -> Frame:
    """`who` is the text that names the atoms. They are slow to fetch, so the last are kept."""
    try:
        with _chemfiles() as library:
            data = "".join(lines).encode("ascii", "replace")  # chemfiles does not copy it.
            found = library.MemoryTrajectory(data, "r", kind).read()
            if who not in known:
                known.clear()
                known[who] = _arrays(found, kind)
            return _frame(found, known[who])
    except ValueError as error:
        cause = str(error)[:100]
        raise InputError(f"{what} does not keep to the fixed columns of {kind}: {cause}") from error


def read_binary(kind: str, path: Path) -> Iterator[Frame | None]:
    """Each frame, or None for one that is damaged."""
    with _chemfiles() as library, library.Trajectory(str(path), "r", kind) as trajectory:
        for index in range(trajectory.nsteps):
            try:
                yield _frame(trajectory.read_step(index), {})
            except library.ChemfilesError:
                yield None


def read_structure(kind: str, path: Path, request: Request) -> list[Frame]:
    """The one frame of a PSF or TPR file."""
    with _chemfiles() as library:
        found = library.Trajectory(str(path), "r", kind).read()
        return [_frame(found, _arrays(found, kind))]

"""The formats that chemfiles reads: those of GROMACS, CHARMM and Amber, PDB, and topologies.

Text is cut into frames here, so that any encoding or compression works, a frame at a time.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.formats.blocks import filled, take_block, take_line
from mice.readers.frames.frame import Admit, Frame, Record, Roster
from mice.readers.frames.roster import joined, species_of
from mice.readers.paths import open_text, require_uncompressed
from mice.readers.tokens import ANGSTROM, is_number

_Known = dict[str, Roster]


@contextmanager
def _chemfiles() -> Iterator[Any]:
    """The library, with errors that `except Exception` catches, and without their echo."""
    import chemfiles

    try:
        with warnings.catch_warnings(action="ignore"):
            yield chemfiles
    except chemfiles.ChemfilesError as error:
        raise ValueError(str(error)) from error


def _from_text(library: Any, text: str, kind: str) -> Any:
    data = text.encode("ascii", "replace")  # chemfiles does not copy it, so it must be held.
    return library.MemoryTrajectory(data, "r", kind).read()


def _frame(found: Any, roster: Roster, unit: float | None = ANGSTROM) -> Frame:
    cell = found.cell.matrix.T
    cell = np.where(np.abs(cell) > 1e-12 * np.abs(cell).max(), cell, 0)
    # A PDB file with no cell gives a cube of side 1.
    has_cell = cell.any() and not np.allclose(cell, np.eye(3))
    positions = np.array(found.positions).reshape(-1, 3)
    return Frame(positions, cell if has_cell else None, roster=roster, length_unit=unit)


def _roster(found: Any, kind: str) -> Roster:
    atoms, topology = list(found.atoms), found.topology
    names = np.array([atom.name for atom in atoms], dtype=str)
    types = np.array([atom.type for atom in atoms], dtype=str)
    residue, molecules = np.full(len(atoms), "", dtype=object), -1 - np.arange(len(atoms))
    for number, each in enumerate(topology.residues):
        members = list(each.atoms)
        residue[members], molecules[members] = each.name, number
    roster = {"name": names, "residue": residue.astype(str), "molecules": molecules}
    if kind in ("GRO", "PDB"):
        if len(atoms) > 9999:  # The numbers of residues start again when their field is full.
            roster["molecules"] = np.cumsum(np.diff(molecules, prepend=-1) != 0)
        return species_of(roster | ({"element": types} if kind == "PDB" else {}))
    if topology.bonds_count():
        roster["molecules"] = joined(topology.bonds, len(atoms))
    roster["masses"] = np.array([atom.mass for atom in atoms])
    if kind == "LAMMPS Data":
        return roster | {"species": types}
    return species_of(roster)


def _parse(lines: list[str], kind: str, who: str, known: _Known, what: str) -> Frame:
    """`who` is the text that names the atoms. Its roster is slow to fetch, so the last is kept."""
    try:
        with _chemfiles() as library:
            found = _from_text(library, "".join(lines), kind)
            if who not in known:
                known.clear()
                known[who] = _roster(found, kind)
            return _frame(found, known[who])
    except ValueError as error:
        raise InputError(
            f"{what} does not keep to the fixed columns of {kind}: {str(error)[:100]}"
        ) from error


def _gro(block: list[str], box: str, known: _Known, what: str) -> Frame:
    if len(box.split()) not in (3, 9) or not all(map(is_number, box.split())):
        raise InputError(f"{what} has {box.strip()[:30]!r} where its box belongs.")
    if any(line[24:41:8] != "..." for line in block):
        raise InputError(f"{what} does not keep to the fixed columns of GRO, with 3 decimals.")
    who = "".join(line[:15] for line in block)
    return _parse([f"\n{len(block)}\n", *block, box], "GRO", who, known, what)


def read_gro(path: Path) -> Iterator[Record]:
    widths: tuple[int, ...] = (3, 9)
    known: _Known = {}
    with open_text(path) as stream:
        lines = filled(stream)
        for index, title in enumerate(lines):
            what = f"Frame {index} of {path}"
            count = title if title.strip().isdecimal() else take_line(lines)
            if not count.strip().isdecimal():
                raise InputError(f"{what} has {count.strip()[:30]!r} where its count belongs.")
            block, box = take_block(lines, int(count), what), next(lines, "")
            # The box has as many numbers and decimals as ever, unless its line is cut.
            decimals = [len(word.partition(".")[2]) for word in box.split()]
            if not box.endswith("\n") and (
                len(decimals) not in widths or decimals[-1] < decimals[0]
            ):
                raise EOFError
            widths = (len(decimals),) if box.strip() else widths
            step = re.search(r"step=\s*(\d+)", title)
            yield Record(partial(_gro, block, box, known, what), int(step[1]) if step else 0)


def _pdb(cell: str, block: list[str], known: _Known, what: str) -> Frame:
    if any(line[34:51:8] != "..." for line in block):
        raise InputError(f"{what} does not keep to the fixed columns of PDB.")
    who = "".join(line[12:27] + line[76:78] for line in block)
    return _parse([cell, *block, "END\n"], "PDB", who, known, what)


def read_pdb(path: Path) -> Iterator[Record]:
    known: _Known = {}
    cell, index, previous, in_model = "", 0, 0, False
    block: list[str] = []
    with open_text(path) as stream:
        for line in stream:
            record = line[:6].upper()
            if record in ("ATOM  ", "HETATM"):
                block.append(record + line[6:].rstrip("\n").ljust(74) + "\n")
                continue
            if re.match(r".{1,8}(ATOM  |HETATM).{24}[ \d-]{4}\.", line) and record != "REMARK":
                raise InputError(f"Frame {index} of {path} does not keep to PDB's fixed columns.")
            if block and record.startswith(("END", "MODEL", "CRYST1")):
                yield Record(partial(_pdb, cell, block, known, f"Frame {index} of {path}"))
                index, previous, block = index + 1, len(block), []
            in_model = record.startswith("MODEL") or (in_model and not record.startswith("END"))
            if record == "CRYST1":  # It holds for every model up to the next.
                cell = record + line[6:54].rstrip("\n").ljust(48) + " P 1           1\n"
                if line[55:66].replace(" ", "").strip().upper() not in ("", "P1"):
                    raise InputError(f"{path} holds part of a crystal. Expand it to P 1.")
    if block and (block[-1][53] == " " or in_model or len(block) < previous):
        raise EOFError
    if block:
        yield Record(partial(_pdb, cell, block, known, f"Frame {index} of {path}"))


def _declared_frames(path: Path) -> int:
    """The count in a DCD file's header, which chemfiles overrules by the file's size."""
    with path.open("rb") as stream:
        start = stream.read(16)
    at = start.index(b"CORD") + 4
    return int.from_bytes(start[at : at + 4], "little" if start[0] else "big")


def read_binary(path: Path, kind: str, admit: Admit) -> Iterator[Record]:
    require_uncompressed(path)
    with _chemfiles() as library:
        trajectory = library.Trajectory(str(path), "r", kind)
        total = trajectory.nsteps
    with trajectory:
        for index in range(total):
            try:
                with _chemfiles():
                    found = trajectory.read()
            except ValueError as error:
                if index == total - 1 or "out of bounds" in str(error):
                    raise EOFError from error
                raise
            # A TRR file may save velocities or forces more often than positions.
            if "has_positions" in found.list_properties() and not found["has_positions"]:
                continue
            if not index:
                admit(total, len(found.atoms))
            yield Record(partial(_frame, found, {}), found.step if kind in ("XTC", "TRR") else 0)
    if kind == "DCD" and _declared_frames(path) > total:
        raise EOFError


def read_structure(path: Path, kind: str) -> Iterator[Record]:
    """The one frame of a PSF, TPR or LAMMPS data file."""
    with _chemfiles() as library:
        if kind != "LAMMPS Data":
            found = library.Trajectory(str(path), "r", kind).read()
        else:
            with open_text(path) as stream:
                text = stream.read()
            if not re.search(r"(?m)^\s*Atoms\s*#\s*\w", text):
                raise InputError(f"{path} names no atom style. Write it in, as in Atoms # atomic.")
            found = _from_text(library, text, kind)
        frame = _frame(found, _roster(found, kind), None if kind == "LAMMPS Data" else ANGSTROM)
    yield Record(lambda: frame)

"""The files of GROMACS: PDB and GRO, in fixed columns, and XTC, TRR and TPR."""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.formats.blocks import misplaced, take_block, take_line
from mice.readers.formats.library import read_binary, read_structure
from mice.readers.frames.cells import cell_from
from mice.readers.frames.species import in_residues
from mice.readers.paths import Damaged, Malformed, lines_of, sound_lines
from mice.readers.spellings import is_number

_XTC = struct.Struct(">3i40xi")
_PACKING = struct.Struct(">f8i")
_TRR = struct.Struct(">3i12s13i")


def _fixed_columns(block: Sequence[str], start: int, width: int) -> np.ndarray:
    """Three fields of this width in each row, whose fifth character is the decimal point."""
    with suppress(ValueError):
        if width > 5 and all(row[start + 4 :: width][:3] == "..." for row in block):
            starts = range(start, start + 3 * width, width)
            fields = [row[at : at + width] for row in block for at in starts]
            return np.array(fields, float).reshape(-1, 3)
    raise Malformed("does not keep to its format's fixed columns.")


def _pdb(cryst1: str, block: list[str]) -> Frame:
    positions = _fixed_columns(block, 30, 8)
    numbers = [float(cryst1[a:b].strip() or 0) for a, b in pairwise((6, 15, 24, 33, 40, 47, 54))]
    cell = cell_from(numbers) if numbers[0] not in (0, 1) else None  # A side of 1 means no cell.
    arrays = in_residues(*((row[12:16], row[17:21], row[17:27], row[76:78]) for row in block))
    return Frame(positions, cell, arrays=arrays)


def _read_pdb(path: Path, request: Request) -> Iterator[Record]:
    cell, previous, in_model = "", 0, False
    block: list[str] = []
    for line in sound_lines(path):
        if (record := line[:6].upper()) in ("ATOM  ", "HETATM"):
            block.append(line.rstrip("\n").ljust(80))
            continue
        if re.match(r".{1,8}(ATOM  |HETATM).{24}[ \d-]{4}\.", line) and record != "REMARK":
            raise Malformed("does not keep to PDB's fixed columns.")
        if re.search(r"\{(?!angstrom)\w+\}", line) and record.startswith("TITLE"):
            raise InputError(f"{path} is i-PI's, and not in Å. Have i-PI write XYZ.")
        if block and record.startswith(("END", "MODEL", "CRYST1")):
            yield Record(partial(_pdb, cell, block))
            previous, block = len(block), []
        in_model = record.startswith("MODEL") or (in_model and not record.startswith("END"))
        if record == "CRYST1":  # It holds for every model up to the next.
            cell = line
            if line[55:66].replace(" ", "").strip().upper() not in ("", "P1"):
                raise InputError(f"{path} holds part of a crystal. Expand it to P 1.")
    if block and (block[-1][53] == " " or in_model or len(block) < previous):
        raise EOFError
    if block:
        yield Record(partial(_pdb, cell, block))


def _gro(block: list[str], box: str) -> Frame:
    if len(box.split()) not in (3, 9) or not all(map(is_number, box.split())):
        raise misplaced(box, "its box")
    width = block[0].find(".", 25) - 24 if block else 8  # The fields widen with the decimals.
    positions = _fixed_columns(block, 20, width)
    cell = np.array([*box.split(), *"000000"], float)[[0, 3, 4, 5, 1, 6, 7, 8, 2]].reshape(3, 3)
    arrays = in_residues(*((line[10:15], line[5:10], line[:10], "") for line in block))
    return Frame(10 * positions, 10 * cell if cell.any() else None, arrays=arrays)


def _read_gro(path: Path, request: Request) -> Iterator[Record]:
    widths: tuple[int, ...] = (3, 9)
    for title in (lines := lines_of(path)):
        count, rows = take_line(lines), lines
        if not count.strip().isdecimal():  # The title was blank.
            title, count, rows = "", title, chain([count], lines)
        if not count.strip().isdecimal():
            raise misplaced(count, "its count")
        block, box = take_block(rows, int(count), path), next(lines, "")
        # The box has as many numbers and decimals as ever, unless its line is cut.
        decimals = [len(word.partition(".")[2]) for word in box.split()]
        if not (len(decimals) in widths and decimals[-1] >= decimals[0]) and box[-1:] != "\n":
            raise EOFError
        widths = (len(decimals),) if box.strip() else widths
        step = re.search(r"step=\s*(\d+)", title)
        yield Record(partial(_gro, block, box), int(step[1]) if step else 0)


def _take(stream: IO[bytes], length: int, size: int) -> bytes:
    if length > size - stream.tell():
        raise EOFError
    return stream.read(length)


def _unpacked(data: bytes, scratch: Path) -> Frame | None:
    """One frame of an XTC file, unless it is at odds with the bounds that its header gives."""
    bounds: list[int] = []
    if _XTC.unpack_from(data)[1] > 9:  # Fewer atoms are not packed.
        precision, *bounds, _, _ = _PACKING.unpack_from(data, _XTC.size)
        if bytes(16) in data[_XTC.size + _PACKING.size :] or not 0 < precision < 1e9:
            return None
    scratch.write_bytes(data)
    (frame,) = read_binary("XTC", scratch)
    if frame and bounds:
        found = precision / 10 * np.r_[frame.positions.min(0), frame.positions.max(0)]
        return frame if np.allclose(found, bounds, 1e-6, 0.6) else None
    return frame


def _read_xtc(path: Path, request: Request) -> Iterator[Record]:
    """chemfiles is given a frame at a time, since it does not check where the next one begins."""
    size = path.stat().st_size
    with path.open("rb") as stream, TemporaryDirectory() as folder:
        for index, start in enumerate(iter(stream.tell, size)):
            head = _take(stream, _XTC.size + 12, size) + stream.read(_PACKING.size - 12)
            magic, atoms, step, again = _XTC.unpack_from(head)
            packed = -(-int.from_bytes(head[_XTC.size + _PACKING.size - 4 :]) // 4) * 4
            length = _XTC.size + (12 * atoms if atoms <= 9 else _PACKING.size + packed)
            fits = 0 < atoms <= 8 * length and length <= 99 + 15 * atoms
            if (magic, again) != (1995, atoms) or not fits:
                raise Damaged(start / size)
            stream.seek(start)
            data = _take(stream, length, size)
            if not index:
                request.admit(size // length, atoms)
            if frame := _unpacked(data, Path(folder) / "frame.xtc"):
                yield Record(frame, step)
            else:
                request.drop(f"Frame {index} of {path}", "its coordinates cannot be unpacked")


def _read_trr(path: Path, request: Request) -> Iterator[Record]:
    size = path.stat().st_size
    with path.open("rb") as stream:
        for start in iter(stream.tell, size):
            head = _TRR.unpack(_take(stream, _TRR.size, size))
            magic, _, _, name, _, _, box, virial, pressure, _, _, *lengths = head
            *vectors, atoms, step, _ = lengths
            real = box // 9 if box else max(vectors) // max(1, 3 * atoms)
            whole = {box, virial, pressure} <= {0, 9 * real} and atoms >= 0
            whole &= {*vectors} <= {0, 3 * atoms * real}
            if (magic, name) != (1993, b"GMX_trn_file") or real not in (4, 8) or not whole:
                raise Damaged(start / size)
            if not start:
                request.admit(size // (100 + sum(vectors)) if vectors[0] else 1, atoms)
            data = _take(stream, 2 * real + box + virial + pressure + sum(vectors), size)
            numbers = np.frombuffer(data, f">f{real}")[2:].astype(float)
            ends = np.cumsum([box, virial + pressure, *vectors[:2]]) // (3 * real)
            cell, _, positions, _, forces = np.split(numbers.reshape(-1, 3), ends)
            if len(positions):  # Velocities or forces may be saved more often.
                arrays = {"forces": forces} if len(forces) else {}
                yield Record(Frame(positions, cell if cell.any() else None, arrays=arrays), step)


_PDB = r"(?im)^(CRYST1 |(ATOM  |HETATM).{24}[ \d-]{4}\.)"
PDB = Format("PDB", _PDB, ".pdb", _read_pdb, "Å", TOPOLOGY, rank=1)
_GRO = r"(?m)^ *\d+\s*\n[ \d]{4}\d(?= *\d?[a-zA-Z]).{10}[ \d]{4}\d[ \d-]{4}\.\d+[ \d-]{4}\."
GRO = Format("GRO", _GRO, ".gro", _read_gro, "Å", TOPOLOGY, rank=1)
XTC = Format("XTC", rb"\0\0\x07\xcb(.{4}).{44}\1", ".xtc", _read_xtc, "Å", rank=5, isolated=True)
_MAGIC, _VERSION = rb"\0\0\x07\xc9.{8}GMX_trn", rb"\0\0\0.\0\0\0.VERSION"
TRR = Format("TRR", _MAGIC, ".trr", _read_trr, "nm", "forces", energy_unit="kJ/mol", rank=4)
TPR = Format("TPR", _VERSION, "", partial(read_structure, "TPR"), "Å", TOPOLOGY, isolated=True)

"""GROMACS's files: GRO, XTC, TRR and TPR."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from itertools import count as naturals
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mice.frame import Frame
from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.formats.blocks import fixed_columns, misplaced, take_block, take_line
from mice.readers.formats.library import read_binary, read_structure
from mice.readers.frames.topology import in_residues
from mice.readers.paths import Damaged, filled, open_text
from mice.readers.tokens import is_number

_XTC = struct.Struct(">3i40xi")
_PACKING = struct.Struct(">f8i")
_TRR = struct.Struct(">3i12s13i")


def _gro(block: list[str], box: str, what: str) -> Frame:
    if len(box.split()) not in (3, 9) or not all(map(is_number, box.split())):
        raise misplaced(what, box, "its box")
    width = block[0].find(".", 25) - 24 if block else 8  # The fields widen with the decimals.
    positions = fixed_columns(block, 20, width, what)
    cell = np.array([*box.split(), *"000000"], float)[[0, 3, 4, 5, 1, 6, 7, 8, 2]].reshape(3, 3)
    arrays = in_residues(*((line[10:15], line[5:10], line[:10], "") for line in block))
    return Frame(10 * positions, 10 * cell if cell.any() else None, arrays=arrays)


def _read_gro(path: Path, request: Request) -> Iterator[Record]:
    widths: tuple[int, ...] = (3, 9)
    with open_text(path) as stream:
        lines = filled(stream)
        for index, title in enumerate(lines):
            what, count = f"Frame {index} of {path}", take_line(lines)
            rows: Iterator[str] = lines
            if not count.strip().isdecimal():  # The title was blank.
                title, count, rows = "", title, chain([count], lines)
            if not count.strip().isdecimal():
                raise misplaced(what, count, "its count")
            block, box = take_block(rows, int(count), what), next(lines, "")
            # The box has as many numbers and decimals as ever, unless its line is cut.
            decimals = [len(word.partition(".")[2]) for word in box.split()]
            whole = len(decimals) in widths and decimals[-1] >= decimals[0]
            if not whole and not box.endswith("\n"):
                raise EOFError
            widths = (len(decimals),) if box.strip() else widths
            step = re.search(r"step=\s*(\d+)", title)
            yield Record(partial(_gro, block, box, what), int(step[1]) if step else 0)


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
        for index in naturals():
            if (start := stream.tell()) == size:
                return
            if len(head := stream.read(_XTC.size + _PACKING.size)) < _XTC.size + 12:
                raise EOFError
            magic, atoms, step, again = _XTC.unpack_from(head)
            packed = -(-int.from_bytes(head[_XTC.size + _PACKING.size - 4 :]) // 4) * 4
            length = _XTC.size + (12 * atoms if atoms <= 9 else _PACKING.size + packed)
            fits = 0 < atoms <= 8 * length and length <= 99 + 15 * atoms
            if (magic, again) != (1995, atoms) or not fits:
                raise Damaged(start / size)
            if start + length > size:
                raise EOFError
            if not index:
                request.admit(size // length, atoms)
            stream.seek(start)
            if frame := _unpacked(stream.read(length), Path(folder) / "frame.xtc"):
                yield Record(partial(replace, frame), step)
            else:
                request.drop(f"Frame {index} of {path}", "its coordinates cannot be unpacked")


def _read_trr(path: Path, request: Request) -> Iterator[Record]:
    size = path.stat().st_size
    with path.open("rb") as stream:
        for index in naturals():
            if (start := stream.tell()) == size:
                return
            if len(head := stream.read(_TRR.size)) < _TRR.size:
                raise EOFError
            magic, _, _, name, _, _, box, virial, pressure, _, _, *lengths = _TRR.unpack(head)
            *vectors, atoms, step, _ = lengths
            real = box // 9 if box else max(vectors) // max(1, 3 * atoms)
            whole = {box, virial, pressure} <= {0, 9 * real} and atoms >= 0
            whole &= {*vectors} <= {0, 3 * atoms * real}
            if (magic, name) != (1993, b"GMX_trn_file") or real not in (4, 8) or not whole:
                raise Damaged(start / size)
            if not index:
                request.admit(size // (100 + sum(vectors)) if vectors[0] else 1, atoms)
            if (length := 2 * real + box + virial + pressure + sum(vectors)) > size - stream.tell():
                raise EOFError
            numbers = np.frombuffer(stream.read(length), f">f{real}")[2:].astype(float)
            ends = np.cumsum([box, virial + pressure, *vectors[:2]]) // (3 * real)
            cell, _, positions, _, forces = np.split(numbers.reshape(-1, 3), ends)
            if len(positions):  # Velocities or forces may be saved more often.
                arrays = {"forces": forces} if len(forces) else {}
                frame = Frame(positions, cell if cell.any() else None, arrays=arrays)
                yield Record(partial(replace, frame), step)


_GRO = r"(?m)^ *\d+\s*\n[ \d]{4}\d(?= *\d?[a-zA-Z]).{10}[ \d]{4}\d[ \d-]{4}\.\d+[ \d-]{4}\."
GRO = Format("GRO", _GRO, ".gro", _read_gro, "Å", TOPOLOGY, rank=1)
XTC = Format("XTC", rb"\0\0\x07\xcb(.{4}).{44}\1", ".xtc", _read_xtc, "Å", rank=5, isolated=True)
_MAGIC, _VERSION = rb"\0\0\x07\xc9.{8}GMX_trn", rb"\0\0\0.\0\0\0.VERSION"
TRR = Format("TRR", _MAGIC, ".trr", _read_trr, "nm", "forces", energy_unit="kJ/mol", rank=4)
TPR = Format("TPR", _VERSION, "", partial(read_structure, "TPR"), "Å", TOPOLOGY, isolated=True)

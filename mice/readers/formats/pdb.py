"""The Protein Data Bank's format."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.formats.blocks import fixed_columns
from mice.readers.frames.cells import cell_from
from mice.readers.frames.topology import in_residues
from mice.readers.paths import open_text, sound


def _pdb(cryst1: str, block: list[str], what: str) -> Frame:
    positions = fixed_columns(block, 30, 8, what)
    numbers = [float(cryst1[a:b].strip() or 0) for a, b in pairwise((6, 15, 24, 33, 40, 47, 54))]
    cell = cell_from(numbers) if numbers[0] not in (0, 1) else None  # A side of 1 means no cell.
    arrays = in_residues(*((row[12:16], row[17:21], row[17:27], row[76:78]) for row in block))
    return Frame(positions, cell, arrays=arrays)


def _read(path: Path, request: Request) -> Iterator[Record]:
    cell, index, previous, in_model = "", 0, 0, False
    block: list[str] = []
    with open_text(path) as stream:
        for line in sound(stream):
            record = line[:6].upper()
            if record in ("ATOM  ", "HETATM"):
                block.append(line.rstrip("\n").ljust(80))
                continue
            if re.match(r".{1,8}(ATOM  |HETATM).{24}[ \d-]{4}\.", line) and record != "REMARK":
                raise InputError(f"Frame {index} of {path} does not keep to PDB's fixed columns.")
            if re.search(r"\{(?!angstrom)\w+\}", line) and record.startswith("TITLE"):
                raise InputError(f"{path} is i-PI's, and not in Å. Have i-PI write XYZ.")
            if block and record.startswith(("END", "MODEL", "CRYST1")):
                yield Record(partial(_pdb, cell, block, f"Frame {index} of {path}"))
                index, previous, block = index + 1, len(block), []
            in_model = record.startswith("MODEL") or (in_model and not record.startswith("END"))
            if record == "CRYST1":  # It holds for every model up to the next.
                cell = line
                if line[55:66].replace(" ", "").strip().upper() not in ("", "P1"):
                    raise InputError(f"{path} holds part of a crystal. Expand it to P 1.")
    if block and (block[-1][53] == " " or in_model or len(block) < previous):
        raise EOFError
    if block:
        yield Record(partial(_pdb, cell, block, f"Frame {index} of {path}"))


_PDB = r"(?im)^(CRYST1 |(ATOM  |HETATM).{24}[ \d-]{4}\.)"
PDB = Format("PDB", _PDB, ".pdb", _read, "Å", TOPOLOGY, rank=1)

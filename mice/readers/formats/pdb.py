"""The Protein Data Bank's format."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.formats.library import Known, parse_text
from mice.readers.paths import open_text, sound


def _pdb(cell: str, block: list[str], known: Known, what: str) -> Frame:
    if any(line[34:51:8] != "..." for line in block):
        raise InputError(f"{what} does not keep to the fixed columns of PDB.")
    who = "".join(line[12:27] + line[76:78] for line in block)
    return parse_text([cell, *block, "END\n"], "PDB", who, known, what)


def _read(path: Path, request: Request) -> Iterator[Record]:
    known: Known = {}
    cell, index, previous, in_model = "", 0, 0, False
    block: list[str] = []
    with open_text(path) as stream:
        for line in sound(stream):
            record = line[:6].upper()
            if record in ("ATOM  ", "HETATM"):
                block.append(record + line[6:].rstrip("\n").ljust(74) + "\n")
                continue
            if re.match(r".{1,8}(ATOM  |HETATM).{24}[ \d-]{4}\.", line) and record != "REMARK":
                raise InputError(f"Frame {index} of {path} does not keep to PDB's fixed columns.")
            if re.search(r"\{(?!angstrom)\w+\}", line) and record.startswith("TITLE"):
                raise InputError(f"{path} is i-PI's, and not in Å. Have i-PI write XYZ.")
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


_PDB = r"(?im)^(CRYST1 |(ATOM  |HETATM).{24}[ \d-]{4}\.)"
PDB = Format("PDB", _PDB, ".pdb", _read, "Å", TOPOLOGY, rank=1)

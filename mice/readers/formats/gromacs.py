"""GROMACS's files: GRO, XTC, TRR and TPR."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Format, Record, Request
from mice.readers.formats.blocks import filled, take_block, take_line
from mice.readers.formats.library import Known, parse_text, read_binary, read_structure
from mice.readers.paths import open_text
from mice.readers.tokens import is_number


def _gro(block: list[str], box: str, known: Known, what: str) -> Frame:
    if len(box.split()) not in (3, 9) or not all(map(is_number, box.split())):
        raise InputError(f"{what} has {box.strip()[:30]!r} where its box belongs.")
    if any(line[24:41:8] != "..." for line in block):
        raise InputError(f"{what} does not keep to the fixed columns of GRO, with 3 decimals.")
    who = "".join(line[:15] for line in block)
    return parse_text([f"\n{len(block)}\n", *block, box], "GRO", who, known, what)


def _read_gro(path: Path, request: Request) -> Iterator[Record]:
    widths: tuple[int, ...] = (3, 9)
    known: Known = {}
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
            whole = len(decimals) in widths and decimals[-1] >= decimals[0]
            if not whole and not box.endswith("\n"):
                raise EOFError
            widths = (len(decimals),) if box.strip() else widths
            step = re.search(r"step=\s*(\d+)", title)
            yield Record(partial(_gro, block, box, known, what), int(step[1]) if step else 0)


_GRO = r"(?m)^ *\d+\s*\n[ \d]{4}\d[a-zA-Z].{9}[ \d]{4}\d[ \d-]{4}\."
GRO = Format("GRO", _GRO, ".gro", _read_gro, "Å", "species masses molecules")
XTC = Format("XTC", rb"\0\0\x07\xcb(.{4}).{44}\1", ".xtc", partial(read_binary, "XTC"), "Å")
TRR = Format("TRR", rb"\0\0\x07\xc9.{8}GMX_trn", ".trr", partial(read_binary, "TRR"), "Å")
TPR = Format("TPR", rb"\0\0\0.\0\0\0.VERSION", "", partial(read_structure, "TPR"), "Å", GRO.yields)

"""DL_POLY's HISTORY, with the energies in the STATIS beside it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import AB_INITIO, Format, Record, Request, frame_of
from mice.readers.formats.blocks import misplaced, parse_block, take_block, take_line, vectors_in
from mice.readers.paths import existing, lines_of, open_text
from mice.readers.spellings import is_number
from mice.readers.units import MOLE, in_si

_STEP = r"(?im)^[ \t]*timestep\s+(\d+)\s+(\d+)\s+([012])\s+(\d)\s"
_ENERGIES = {r"=\s*e": "eV", "kcal": "kcal/mol", "kj": "kJ/mol", "internal|dl_p": "10 J/mol"}


def _statis(path: Path, request: Request) -> list[Path | None]:
    return [existing(path.with_name(re.sub(r"HISTORY(.*?)(\.[gbx]z2?)?$", r"STATIS\1", path.name)))]


def _energies(path: Path | None) -> dict[int, float]:
    """The configurational energy at each step, in 10 J/mol. It is the third of a record."""
    if path is None or "STATIS" not in path.name:
        return {}
    with open_text(path) as stream:
        units = "".join(islice(stream, 2)).lower().rpartition("energy units")[2]
        size = next((in_si(v) for k, v in _ENERGIES.items() if re.search(k, units)), None)
        pairs = ((head.split(), row.split()) for head, row in pairwise(stream))
        rows = [(h[0], r[2]) for h, r in pairs if len(h) == 3 and h[0].isdecimal() and len(r) > 3]
    return {int(step): float(value) * size * MOLE / 10 for step, value in rows} if size else {}


def _frame(block: list[str], size: int, cell: list[str], kind: int, energy: float | None) -> Frame:
    """Each atom has `size` lines: its name, its position, and perhaps its velocity and force."""
    found = {"positions": vectors_in(block[1::size]), "energies": energy}
    found |= parse_block(block[::size], {"species": 0, "ids": 1, "masses": 2})
    found["forces"] = vectors_in(block[3::size]) if size > 3 else None
    if not kind:
        return frame_of(found)
    return frame_of(found, box := vectors_in(cell), -box.sum(0) / 2, (True, True, kind != 6))


def _read(path: Path, request: Request) -> Iterator[Record]:
    energies, lines = _energies(*_statis(path, request)), lines_of(path)
    for number, line in enumerate(lines):
        if not line.endswith("\n"):
            raise EOFError
        if not (found := re.match(_STEP, line)):
            if number < 2:  # The title and the counts.
                continue
            raise misplaced(line, "its timestep")
        step, count, detail, kind = map(int, found.groups())
        if kind in (4, 5, 7):
            raise InputError(f"{path} has imcon={kind}, but only a parallelepiped is read.")
        first = take_line(lines)  # DL_POLY Classic writes no cell where there is none.
        rows, sides = chain([first], lines), 3 * is_number(first.split()[0])
        cell, block = (take_block(rows, n, path) for n in (sides, count * (2 + detail)))
        yield Record(partial(_frame, block, 2 + detail, cell, kind, energies.get(step)), step)


HISTORY = Format("HISTORY", _STEP, "", _read, "Å", f"{AB_INITIO} ids", companions=_statis, rank=5)
HISTORY = replace(HISTORY, energy_unit="10 J/mol")

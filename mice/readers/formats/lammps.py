"""LAMMPS text dumps. The usual libraries refuse those with no z column."""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Format, Record, Request
from mice.readers.formats.blocks import filled, misplaced, parse_block, take_block, take_line
from mice.readers.formats.library import parse_text
from mice.readers.paths import open_text
from mice.readers.tokens import ANGSTROM

_STYLES = ("", "u", "s", "su")
_COLUMNS = {
    "species": ("type", "typelabel", "element"),
    "name": ("typelabel",),
    "element": ("element",),
    "ids": ("id",),
    "molecules": ("mol",),
    "masses": ("mass",),
}
_GRAM = 6.02214076e23
_UNITS = {  # Metres, and daltons.
    "real": (ANGSTROM, 1.0),
    "metal": (ANGSTROM, 1.0),
    "electron": (5.29177210903e-11, 1.0),
    "si": (1.0, 1e3 * _GRAM),
    "cgs": (1e-2, _GRAM),
    "micro": (1e-6, 1e-12 * _GRAM),
    "nano": (1e-9, 1e-18 * _GRAM),
}


@lru_cache(maxsize=1)
def _bounds(header: str, *lines: str) -> tuple[np.ndarray, np.ndarray, tuple[bool, ...] | None]:
    """The origin, the cell, and which axes are periodic."""
    words = header.lower().split()
    flags = tuple(word == "pp" for word in words if len(word) == 2 and set(word) <= set("pfsm"))
    rows = np.array([line.split() for line in lines], dtype=float)
    if "abc" in words:
        return rows[:, 3], rows[:, :3], flags or None
    xy, xz, yz = rows[:, 2] if rows.shape[1] > 2 else (0, 0, 0)
    # The bounds are those of the upright box around the tilted one.
    overhang = np.array([[0, xy, xz, xy + xz], [0, 0, yz, yz], [0, 0, 0, 0]])
    low = rows[:, 0] - overhang.min(1)
    a, b, c = rows[:, 1] - overhang.max(1) - low
    return low, np.array([[a, 0, 0], [xy, b, 0], [xz, yz, c]]), flags or None


@lru_cache(maxsize=1)
def _layout(path: Path, *names: str) -> tuple[list[int], bool, dict[str, int]]:
    """The columns of the coordinates, whether they are fractions, and those of the other arrays."""
    found = {key: [n for n in options if n in names] for key, options in _COLUMNS.items()}
    others = {key: names.index(each[0]) for key, each in found.items() if each}
    for style in _STYLES:
        if f"x{style}" in names and f"y{style}" in names:
            columns = [names.index(axis + style) for axis in "xyz" if axis + style in names]
            if len(columns) == 3 or not any(f"z{other}" in names for other in _STYLES):
                return columns, "s" in style, others
    raise InputError(
        f"{path} has the columns {' '.join(names)[:80]}, but needs x y, xu yu, xs ys or xsu ysu, "
        "with any z in the same style."
    )


def _frame(
    block: list[str], names: list[str], box: list[str], units: str, path: Path, index: int
) -> Frame:
    coordinates, scaled, columns = _layout(path, *names)
    positions, arrays = parse_block(block, coordinates, columns, f"Frame {index} of {path}")
    origin, cell, periodic = _bounds(*box)
    dim = len(coordinates)
    origin, cell = origin[:dim], cell[:dim, :dim]
    metres, daltons = _UNITS.get(units, (None, 1.0))
    if units == "lj":
        arrays.pop("masses", None)
    if "masses" in arrays:
        arrays["masses"] = arrays["masses"] * daltons
    # LAMMPS calls every element C until it is told otherwise.
    if "element" in arrays and (units == "lj" or (arrays["element"] == "C").all()):
        del arrays["element"]
    if "molecules" in arrays and (free := arrays["molecules"] == 0).any() and not free.all():
        arrays["molecules"][free] = -arrays.get("ids", 1 + np.arange(len(free)))[free]
    if scaled:
        positions = origin + positions @ cell
    return Frame(positions, cell, origin, periodic, arrays, length_unit=metres)


def _read_dump(path: Path, request: Request) -> Iterator[Record]:
    count, box, units, step, index = None, None, "", 0, 0
    unfinished = False
    with open_text(path) as stream:
        lines = filled(stream)
        for line in lines:
            if not line.endswith("\n") and (count != 0 or "ATOMS" not in line):
                raise EOFError
            item, *words = line.lower().split()
            unfinished = True
            if item != "item:" or not words:
                raise misplaced(f"Frame {index} of {path}", line, "an ITEM:")
            if words[0] == "box":
                box = [line, *(take_line(lines) for _ in range(3))]
            elif words[0] == "atoms":
                if count is None or box is None:
                    raise InputError(f"Frame {index} of {path} lacks its count or its box bounds.")
                block = take_block(lines, count, path)
                yield Record(partial(_frame, block, words[1:], box, units, path, index), step)
                count, index, unfinished = None, index + 1, False
            elif words[:3] == ["number", "of", "atoms"]:
                count = int(take_line(lines))
            elif words[0] == "number":
                raise InputError(f"{path} lists {words[-1][:20]}, not atoms. Dump their positions.")
            elif words[0] == "timestep":
                step = int(float(take_line(lines).split()[0]))
            elif words[0] == "units":
                units = take_line(lines).strip().lower()
            else:
                take_line(lines)
    if unfinished:
        raise EOFError


def _read_data(path: Path, request: Request) -> list[Frame]:
    with open_text(path) as stream:
        if not re.search(r"(?m)^\s*Atoms\s*#\s*\w", text := stream.read()):
            raise InputError(f"{path} names no atom style. Write it in, as in Atoms # atomic.")
    return [parse_text([text], "LAMMPS Data", "", {}, str(path))]


_YIELDS = "species masses ids molecules"
DUMP = Format("LAMMPS dump", r"(?i)\A\s*ITEM:", "", _read_dump, "declared", _YIELDS)
DATA = Format("LAMMPS data", r"(?m)^ *\S+ +\S+ +xlo xhi", "", _read_data, "", _YIELDS)

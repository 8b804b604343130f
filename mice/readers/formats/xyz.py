"""XYZ files, with two or three coordinates: plain, extended, and CP2K's with its cell file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Format, Record, Request
from mice.readers.formats.blocks import filled, misplaced, parse_block, take_block, take_line
from mice.readers.frames.cells import cell_from
from mice.readers.frames.topology import species_of
from mice.readers.paths import open_text, reading
from mice.readers.tokens import ANGSTROM, is_number

_Layout = tuple[list[int], dict[str, int]]
_PAIR = re.compile(
    r"""\b(\w+)"?\s*=\s*(?:"([^"]*)"|'([^']*)'|\{([^}]*)\}|\[(.*?)\](?!\s*[,\]])|(\S+))"""
)
_CP2K = re.compile(r"\s*i\s*=\s*(\d+),\s*(time|E)\s*=", re.I)
_COLUMNS = {
    "species": ("species", "type", "z", "element"),
    "ids": ("id",),
    "molecules": ("mol", "molecule", "mol-id", "molid"),
    "masses": ("masses", "mass"),
}


def _declared_columns(properties: str, what: str) -> _Layout:
    parts = properties.lower().split(":")
    found, start = {}, 0
    for name, count in zip(parts[::3], parts[2::3], strict=True):
        found[name] = range(start, start + int(count))
        start += int(count)
    position = found.get("pos") or found.get("positions") or ()
    if len(position) not in (2, 3):
        raise InputError(f"{what} declares no pos among its Properties.")
    named = {key: [found[n][0] for n in names if n in found] for key, names in _COLUMNS.items()}
    return list(position), {key: each[0] for key, each in named.items() if each}


def _plain_columns(line: str, what: str) -> _Layout:
    fields = line.split()
    if len(fields) < 2:
        raise InputError(f"{what} has {line.strip()[:30]!r} where coordinates and spaces belong.")
    # LAMMPS writes the type's number where the element belongs.
    named = len(fields) > 2 and (fields[0].isdecimal() or not is_number(fields[0]))
    return list(range(named, min(len(fields), named + 3))), {"species": 0} if named else {}


def _numbers(text: str) -> np.ndarray | None:
    """A key's numbers. A free comment, such as "lattice = fcc", has none."""
    words = re.sub(r"[\[\],]", " ", text).split()
    return np.array(words, dtype=float) if len(words) > 1 and all(map(is_number, words)) else None


def _frame(block: list[str], layout: _Layout, info: dict[str, str], what: str) -> Frame:
    positions, arrays = parse_block(block, *layout, what)
    # The first column may number the particles, as in 1, 2, 3 or Si1, Si2, Si3.
    labels = arrays.get("species", np.empty(0))
    if "properties" not in info and len(set(labels[:32].tolist())) == 32:
        arrays = {"ids": labels} if labels.dtype.kind == "i" else species_of({"name": labels})
    lattice, origin = (_numbers(info.get(key, "")) for key in ("lattice", "origin"))
    flags = re.findall(r"\w+", info.get("pbc", "").lower())
    periodic = None
    if flags and set(flags) <= {"t", "f", "true", "false", "1", "0"}:
        periodic = tuple(flag[0] in "t1" for flag in flags) * (3 if len(flags) == 1 else 1)
    if origin is not None and len(origin) < positions.shape[1]:
        origin = np.append(origin, 0)
    cell = None if lattice is None else cell_from(lattice)
    return Frame(positions, cell, origin, periodic, arrays)


def _cp2k_frame(record: Record, cell: np.ndarray | None) -> Frame:
    frame = record.load()
    arrays = {**frame.arrays, "element": frame.species}
    return replace(frame, cell=cell, arrays=arrays, length_unit=ANGSTROM)


def _cell_file(path: Path, request: Request) -> list[Path]:
    """The file NAME-1.cell that CP2K writes beside NAME-pos-1.xyz, if it is there and needed."""
    with open_text(path) as stream:
        if request.box is not None or not any(map(_CP2K.match, islice(filled(stream), 2))):
            return []
    stem = re.sub(r"(?i)\.xyz(\.\w+)?$", "", path.name)
    options = (path.with_name(f"{name}.cell") for name in (stem.replace("-pos-", "-"), stem))
    return [option for option in options if option.is_file()][:1]


def _read_cells(path: Path) -> dict[int, np.ndarray]:
    """The cell at each step, from rows of the step, the time, three vectors and the volume."""
    with reading(path), open_text(path) as stream:
        rows = [line.split() for line in stream if not line.lstrip().startswith("#")]
        return {int(row[0]): cell_from(row[2:11]) for row in rows if len(row) >= 12}


def _read(path: Path, request: Request) -> Iterator[Record]:
    layout, step = None, 0
    previous: list[str] = []
    beside = next(iter(_cell_file(path, request)), None)
    cells: dict[int, np.ndarray] = {}
    with open_text(path) as stream:
        lines = filled(stream)
        for index, line in enumerate(lines):
            what = f"Frame {index} of {path}"
            if not line.strip().isdecimal():
                raise misplaced(what, line, "its count")
            comment = take_line(stream)[:10_000]
            info = {k.lower(): "".join(v) for k, *v in _PAIR.findall(comment)}
            block = take_block(lines, int(line), what)
            if info.get("properties", "").count(":") >= 2:
                layout = _declared_columns(info["properties"], what)
            elif layout is None and block:
                layout = _plain_columns(block[0], what)
            step, previous = step + (block != previous), block
            record = Record(partial(_frame, block, layout or ([0, 1], {}), info, what), step)
            if match := _CP2K.match(comment):
                cells = cells or (_read_cells(beside) if beside else {})
                number = int(match[1])
                if beside and number not in cells:
                    if cells and number > max(cells) and index:
                        raise EOFError
                    if not number:  # Some versions write no cell for the starting point.
                        continue
                    raise InputError(f"{beside} has no cell for step {number}. Give box=...")
                record = Record(partial(_cp2k_frame, record, cells.get(number)), number)
            yield record


_COUNT, _YIELDS = r"\A\s*\d+[^\S\n]*(\n|\Z)", " ".join(_COLUMNS)
XYZ = Format("XYZ", _COUNT, "", _read, "declared", _YIELDS, companions=_cell_file, weak=True)

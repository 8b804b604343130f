"""XYZ files, with two or three coordinates, and extended XYZ."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.frames import Frame, read_block, rectangular
from mice.readers.paths import open_text
from mice.readers.tables.dialect import is_number

_PAIR = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|\[(.*?)\](?![,\]])|(\S+))""")


def _declared_columns(properties: str, what: str) -> tuple[list[int], int | None]:
    parts = properties.lower().split(":")
    found, start = {}, 0
    for name, count in zip(parts[::3], parts[2::3], strict=True):
        found[name] = list(range(start, start + int(count)))
        start += int(count)
    position = found.get("pos") or found.get("positions")
    if not position:
        raise InputError(f"{what} declares no pos among its Properties.")
    return position, next((found[n][0] for n in ("species", "type", "z") if n in found), None)


def _plain_columns(line: str, what: str) -> tuple[list[int], int | None]:
    fields = line.split()
    if len(fields) < 2:
        raise InputError(f"{what} is cut short, or has no coordinates.")
    # LAMMPS writes the type's number where the element belongs.
    named = len(fields) > 2 and (fields[0].isdecimal() or not is_number(fields[0]))
    return list(range(named, min(len(fields), named + 3))), 0 if named else None


def _numbers(text: str) -> np.ndarray:
    return np.array(re.sub(r"[\[\],]", " ", text).split(), dtype=float)


def read_xyz(path: Path) -> Iterator[Frame]:
    layout = None
    with open_text(path) as stream:
        for index, line in enumerate(line for line in stream if line.strip()):
            what = f"Frame {index} of {path}"
            if not line.strip().isdecimal():
                raise InputError(
                    f"{what} begins with {line.strip()[:30]!r}, where an XYZ file has a particle "
                    "count and a LAMMPS dump has ITEM: TIMESTEP."
                )
            count = int(line)
            info = {k.lower(): "".join(v) for k, *v in _PAIR.findall(stream.readline())}
            first = [stream.readline()] if count else []
            if "properties" in info:
                layout = _declared_columns(info["properties"], what)
            elif layout is None and first:
                layout = _plain_columns(first[0], what)
            columns, kind = layout or ([0, 1], None)
            positions, species = read_block(
                chain(filter(None, first), stream), count, columns, kind, what
            )
            box = origin = periodic = None
            if "lattice" in info:
                cell = _numbers(info["lattice"])
                side = {4: 2, 9: 3}.get(len(cell))
                box = rectangular(cell.reshape(side, side), what) if side else cell
            if "origin" in info:
                origin = _numbers(info["origin"])
            if "pbc" in info:
                periodic = tuple(flag[0] in "Tt1" for flag in re.findall(r"\w+", info["pbc"]))
            yield Frame(positions, box, origin, species, periodic)

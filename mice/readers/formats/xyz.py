"""XYZ files, plain or extended, with two or three coordinates."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import EVERYTHING, Format, Record, Request, frame_of
from mice.readers.formats.blocks import Layout, misplaced, parse_block, take_block, take_line
from mice.readers.frames.cells import cell_from
from mice.readers.frames.species import MEANINGS, by_atomic_number, columns_of, species_of
from mice.readers.paths import Malformed, open_text
from mice.readers.spellings import is_number
from mice.readers.units import ANGSTROM, EV

Info = dict[str, str]
COUNT = r"\A\s*\d+[^\S\n]*(\n|\Z)"
_PAIR = re.compile(
    r"""(?<![\w.+/-])(\w[\w.+/-]*)"?\s*=\s*"""
    r"""(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|\{([^}]*)\}|\[(.*?)\](?!\s*[,\]])|(\S+))"""
)


class Block(NamedTuple):
    comment: str
    rows: list[str]
    what: str  # Its name in messages.


def xyz_blocks(path: Path) -> Iterator[Block]:
    with open_text(path) as stream:
        for index, line in enumerate(lines := filter(str.strip, stream)):
            what = f"Frame {index} of {path}"
            if not line.strip().isdecimal():
                raise InputError(f"{what} {misplaced(line, 'its count')}")
            yield Block(take_line(stream)[:10_000], take_block(lines, int(line), what), what)


def _declared_columns(info: Info, request: Request) -> Layout:
    parts = info["properties"].lower().split(":")
    found, start, meanings = {}, 0, MEANINGS | {"species": f"species type z {MEANINGS['species']}"}
    for name, count in zip(parts[::3], parts[2::3], strict=True):
        found[name] = range(start, start := start + int(count))
    if len(position := found.get("pos") or found.get("positions") or ()) not in (2, 3):
        raise Malformed("declares no pos among its Properties.")
    layout = columns_of([name for name, columns in found.items() for _ in columns], meanings)
    if key := request.key_of("forces", [k for k in found if len(found[k]) == len(position)]):
        layout["forces"] = found[key]
    scalars = [key for key in found if len(found[key]) == 1]
    if (key := request.key_of("energies", [*info, *scalars])) and key not in info:
        layout["energies"] = found[key][0]
    return layout | {"positions": position}


def _plain_columns(line: str) -> Layout:
    if len(fields := line.split()) < 2:
        raise Malformed(f"has {line.strip()[:30]!r} where coordinates and spaces belong.")
    # LAMMPS writes the type's number where the element belongs.
    named = len(fields) > 2 and (fields[0].isdecimal() or not is_number(fields[0]))
    positions = range(named, min(len(fields), named + 3))
    return {"positions": positions, "species": 0} if named else {"positions": positions}


def _numbers(text: str) -> np.ndarray | None:
    """A key's numbers. A free comment, such as "lattice = fcc", has none."""
    words = re.sub(r"[\[\],]", " ", text).split()
    return np.array(words, dtype=float) if len(words) > 1 and all(map(is_number, words)) else None


def _frame(block: list[str], layout: Layout, info: Info, request: Request) -> Frame:
    arrays: dict[str, Any] = parse_block(block, layout)
    # The first column may number the particles, as in 1, 2, 3 or Si1, Si2, Si3.
    labels = arrays.get("species", np.empty(0))
    if "properties" not in info and len(set(labels[:32].tolist())) == 32:
        del arrays["species"]
        arrays |= {"ids": labels} if labels.dtype.kind == "i" else species_of({"name": labels})
    lattice, origin = (_numbers(info.get(key, "")) for key in ("lattice", "origin"))
    flags = re.findall(r"\w+", info.get("pbc", "").lower())
    periodic = None
    if flags and set(flags) <= {"t", "f", "true", "false", "1", "0"}:
        periodic = tuple(flag[0] in "t1" for flag in flags) * (3 if len(flags) == 1 else 1)
    if origin is not None and len(origin) < arrays["positions"].shape[1]:
        origin = np.append(origin, 0)
    if "energies" not in arrays and (key := request.key_of("energies", info)):
        energy = re.sub("(?i)d", "e", info[key].strip(" ,;"))
        arrays["energies"] = float(energy) if is_number(energy) else None
    if lattice is None and "properties" not in info:
        return frame_of(arrays, None, origin, periodic)
    if labels.dtype.kind == "U":
        arrays["element"] = np.strings.capitalize(arrays["species"])
    elif {"species", "type", "z"} & {*info.get("properties", "").lower().split(":")} == {"z"}:
        arrays |= by_atomic_number(labels)
    if request.length_unit is None:
        request.findings.note("units", "Took the units as Å and eV. Override with length_unit=...")
    cell = None if lattice is None else cell_from(lattice)
    return frame_of(arrays, cell, origin, periodic, length_unit=ANGSTROM, energy_unit=EV)


def _read(path: Path, request: Request) -> Iterator[Record]:
    layout, declared, step = None, None, 0
    previous: list[str] = []
    for comment, block, _ in xyz_blocks(path):
        info = {k.lower(): "".join(v) for k, *v in _PAIR.findall(comment)}
        if info.get("properties", "").count(":") >= 2 and info["properties"] != declared:
            layout, declared = _declared_columns(info, request), info["properties"]
        elif layout is None and block:
            layout = _plain_columns(block[0])
        step, previous = step + (block != previous), block
        yield Record(partial(_frame, block, layout or {"positions": (0, 1)}, info, request), step)


XYZ = Format("XYZ", COUNT, "", _read, "declared", EVERYTHING, rank=2, weak=True)

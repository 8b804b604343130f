"""XYZ files, plain or extended, with two or three coordinates."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import EVERYTHING, Arrays, Format, Layout, Record, Request
from mice.readers.formats.blocks import frame_of, misplaced, parse_block, take_block, take_line
from mice.readers.frames.cells import cell_from
from mice.readers.frames.topology import by_atomic_number, species_of
from mice.readers.paths import filled, open_text
from mice.readers.tokens import is_number
from mice.readers.units import ANGSTROM, EV

Block = tuple[str, list[str], str]
"""A frame's comment, its rows, and its name in messages."""
Info = dict[str, str]
COUNT = r"\A\s*\d+[^\S\n]*(\n|\Z)"
_PAIR = re.compile(
    r"""(?<![\w.+/-])(\w[\w.+/-]*)"?\s*=\s*"""
    r"""(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|\{([^}]*)\}|\[(.*?)\](?!\s*[,\]])|(\S+))"""
)
_COLUMNS = {
    "species": ("species", "type", "z", "element"),
    "ids": ("id",),
    "molecules": ("mol", "molecule", "mol-id", "molid", "molecule_id"),
    "masses": ("masses", "mass"),
    "radii": ("radius", "radii", "diameter"),
    "orientations": ("orientation", "quaternion", "quaternions"),
}


def blocks(path: Path) -> Iterator[Block]:
    with open_text(path) as stream:
        lines = filled(stream)
        for index, line in enumerate(lines):
            what = f"Frame {index} of {path}"
            if not line.strip().isdecimal():
                raise misplaced(what, line, "its count")
            yield take_line(stream)[:10_000], take_block(lines, int(line), what), what


def with_forces(positions: Block, forces: Block | None, length: float, force: float) -> Arrays:
    """From rows of an element and a vector, in two files. The vectors are multiplied by these."""
    arrays = parse_block(positions[1], {"species": 0, "positions": (1, 2, 3)}, positions[2])
    arrays["element"] = np.strings.capitalize(arrays["species"].astype(str))
    if forces and len(forces[1]) == len(positions[1]):
        arrays["forces"] = force * parse_block(forces[1], {"f": (1, 2, 3)}, forces[2])["f"]
    return arrays | {"positions": length * arrays["positions"]}


def _declared_columns(info: Info, what: str, request: Request) -> Layout:
    parts = info["properties"].lower().split(":")
    found, start = {}, 0
    for name, count in zip(parts[::3], parts[2::3], strict=True):
        found[name] = range(start, start := start + int(count))
    position = found.get("pos") or found.get("positions") or ()
    if len(position) not in (2, 3):
        raise InputError(f"{what} declares no pos among its Properties.")
    named = {key: [found[n][0] for n in names if n in found] for key, names in _COLUMNS.items()}
    layout: dict[str, Any] = {key: each[0] for key, each in named.items() if each}
    if key := request.key_of("forces", [k for k in found if len(found[k]) == len(position)]):
        layout["forces"] = found[key]
    scalars = [key for key in found if len(found[key]) == 1]
    if (key := request.key_of("energies", [*info, *scalars])) and key not in info:
        layout["energies"] = found[key][0]
    return layout | {"positions": position}


def _plain_columns(line: str, what: str) -> Layout:
    fields = line.split()
    if len(fields) < 2:
        raise InputError(f"{what} has {line.strip()[:30]!r} where coordinates and spaces belong.")
    # LAMMPS writes the type's number where the element belongs.
    named = len(fields) > 2 and (fields[0].isdecimal() or not is_number(fields[0]))
    positions = range(named, min(len(fields), named + 3))
    return {"positions": positions, "species": 0} if named else {"positions": positions}


def _numbers(text: str) -> np.ndarray | None:
    """A key's numbers. A free comment, such as "lattice = fcc", has none."""
    words = re.sub(r"[\[\],]", " ", text).split()
    return np.array(words, dtype=float) if len(words) > 1 and all(map(is_number, words)) else None


def _frame(block: list[str], layout: Layout, info: Info, what: str, request: Request) -> Frame:
    arrays = parse_block(block, layout, what)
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
    frame = frame_of(arrays, None if lattice is None else cell_from(lattice), origin, periodic)
    if not frame.values and (key := request.key_of("energies", info)):
        energy = re.sub("(?i)d", "e", info[key].strip(" ,;"))
        frame = replace(frame, values={"energies": float(energy)} if is_number(energy) else {})
    if lattice is None and "properties" not in info:
        return frame
    if labels.dtype.kind == "U":
        arrays["element"] = np.strings.capitalize(arrays["species"])
    elif {"species", "type", "z"} & {*info.get("properties", "").lower().split(":")} == {"z"}:
        arrays |= by_atomic_number(labels)
    if request.length_unit is None:
        request.findings.note("units", "Took the units as Å and eV. Override with length_unit=...")
    return replace(frame, arrays=arrays, length_unit=ANGSTROM, energy_unit=EV)


def _read(path: Path, request: Request) -> Iterator[Record]:
    layout, declared, step = None, None, 0
    previous: list[str] = []
    for comment, block, what in blocks(path):
        info = {k.lower(): "".join(v) for k, *v in _PAIR.findall(comment)}
        if info.get("properties", "").count(":") >= 2 and info["properties"] != declared:
            layout, declared = _declared_columns(info, what, request), info["properties"]
        elif layout is None and block:
            layout = _plain_columns(block[0], what)
        step, previous = step + (block != previous), block
        columns = layout or {"positions": (0, 1)}
        yield Record(partial(_frame, block, columns, info, what, request), step)


XYZ = Format("XYZ", COUNT, "", _read, "declared", EVERYTHING, rank=2, weak=True)

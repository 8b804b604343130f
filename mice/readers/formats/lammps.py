"""LAMMPS's text dumps and data files. The usual libraries refuse a dump with no z column."""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import EVERYTHING, TOPOLOGY, Arrays, Format, Record, Request, frame_of
from mice.readers.formats.blocks import misplaced, parse_block, take_block, take_line
from mice.readers.frames.species import MEANINGS, columns_of, joined
from mice.readers.paths import Malformed, lines_of, read_all
from mice.readers.units import ANGSTROM, BOHR, EV, HARTREE, MOLE

_ENERGY = r"[cv]_\w*(pe|pot|eng|energy)\w*"
_STYLES = ("", "u", "s", "su")
_COLUMNS = MEANINGS | {"name": "typelabel", "element": "element"}
_ATOM_STYLES = {  # The columns before the coordinates.
    **dict.fromkeys(("atomic", "hybrid", "spin"), "ids species"),
    **dict.fromkeys(("bond", "angle", "molecular"), "ids molecules species"),
    **dict.fromkeys(("charge", "dipole"), "ids species _"),
    "full": "ids molecules species _",
    "sphere": "ids species radii _",
    "ellipsoid": "ids species _ _",
}
_UNITS = {  # Metres, daltons and joules.
    "real": (ANGSTROM, 1.0, 4184 / MOLE),
    "metal": (ANGSTROM, 1.0, EV),
    "electron": (BOHR, 1.0, HARTREE),
    "si": (1.0, 1e3 * MOLE, 1.0),
    "cgs": (1e-2, MOLE, 1e-7),
    "micro": (1e-6, 1e-12 * MOLE, 1e-15),
    "nano": (1e-9, 1e-18 * MOLE, 1e-21),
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


def _layout(names: list[str], path: Path, request: Request) -> tuple[dict[str, Any], bool]:
    """The columns of each array, and whether the coordinates are fractions."""
    layout, dim = columns_of(names, _COLUMNS), 2 + any(f"z{style}" in names for style in _STYLES)
    for style in _STYLES:
        columns = [names.index(axis + style) for axis in "xyz" if axis + style in names]
        if len(columns) == dim:
            break
    else:
        wanted = "x y, xu yu, xs ys or xsu ysu, with any z in the same style"
        raise InputError(f"{path} has the columns {' '.join(names)[:80]}, but needs {wanted}.")
    vectors = {}  # By the stem of fx fy fz, or of f_mean[1] f_mean[2] f_mean[3].
    for stem in dict.fromkeys(re.sub(r"x$|\[1\]$", "", name) for name in names):
        for ends in ("xyz", ("[1]", "[2]", "[3]")):
            if all(stem + end in names for end in ends[:dim]):
                vectors[stem] = [names.index(stem + end) for end in ends[:dim]]
    if key := request.key_of("forces", vectors | {f"{k}x": v for k, v in vectors.items()}):
        layout["forces"] = vectors.get(key) or vectors[key[:-1]]
    if key := request.key_of("energies", names):
        layout["energies"] = names.index(key)
    elif request.energies is not False and (pe := [n for n in names if re.fullmatch(_ENERGY, n)]):
        request.findings.note("energies", f"For the potential energy, give energies={pe[0]}.")
    return layout | {"positions": columns}, "s" in style


def _free_atoms_apart(arrays: Arrays) -> None:
    """LAMMPS puts every free atom in molecule 0."""
    if "molecules" in arrays and (free := arrays["molecules"] == 0).any() and not free.all():
        arrays["molecules"][free] = -arrays.get("ids", 1 + np.arange(len(free)))[free]


def _frame(block: list[str], columns: Any, box: list[str], units: str) -> Frame:
    (layout, scaled), (origin, cell, periodic) = columns, _bounds(*box)
    arrays, dim = parse_block(block, layout), len(layout["positions"])
    origin, cell = origin[:dim], cell[:dim, :dim]
    metres, daltons, joules = _UNITS.get(units, (None, 1.0, None))
    if "masses" in arrays:
        arrays["masses"] *= daltons
    # LAMMPS calls every element C until it is told otherwise, which the masses would show.
    carbon = "element" in arrays and (arrays["element"] == "C").all()
    unset = carbon and not np.allclose(arrays.get("masses", 13), 13, atol=1.1)
    for key in ("masses", "element") if units == "lj" else ("element",) * bool(unset):
        arrays.pop(key, None)
    _free_atoms_apart(arrays)
    if scaled:
        arrays["positions"] = origin + arrays["positions"] @ cell
    joules = joules if arrays.keys() & {"forces", "energies"} else None
    return frame_of(arrays, cell, origin, periodic, length_unit=metres, energy_unit=joules)


def _read_dump(path: Path, request: Request) -> Iterator[Record]:
    count, box, units, step = None, None, "", 0
    unfinished, names, columns = False, None, None
    for line in (lines := lines_of(path)):
        if not line.endswith("\n") and (count != 0 or "ATOMS" not in line):
            raise EOFError
        item, *words = line.lower().split()
        if item != "item:" or not words:
            raise misplaced(line, "an ITEM:")
        unfinished = words[0] != "atoms"
        if words[0] == "box":
            box = [line, *(take_line(lines) for _ in range(3))]
        elif words[0] == "atoms":
            if count is None or box is None:
                raise Malformed("lacks its count or its box bounds.")
            block, count = take_block(lines, count, path), None
            if words != names:
                names, columns = words, _layout(words[1:], path, request)
            yield Record(partial(_frame, block, columns, box, units), step)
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


def _data_cell(header: str) -> tuple[np.ndarray, np.ndarray]:
    found = {key: row.split() for row, key in re.findall(r"(.*?)([xyz]lo|xy)\s+[xyz].*", header)}
    low, high = np.array([found.get(f"{axis}lo", (-0.5, 0.5)) for axis in "xyz"], float).T
    xy, xz, yz = map(float, found.get("xy", (0, 0, 0)))
    return np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), low


def _read_data(path: Path, request: Request) -> list[Frame]:
    """Sections begin with a capital. A type may be a number or a label, and ids may have gaps."""
    text = read_all(path).partition("\n")[2]
    style = re.search(r"(?m)^\s*Atoms[ \t]*#\s*([a-z]+)", text)
    header, *parts = re.split(r"(?m)^[ \t]*([A-Z][A-Za-z ]{3,}?)[ \t]*$", re.sub("#.*", "", text))
    bodies = ([*filter(str.strip, part.split("\n"))] for part in parts[1::2])
    sections = dict(zip(parts[::2], bodies, strict=True))
    rows, count = sections.get("Atoms", []), re.search(r"(\d+)\s+atoms", header)
    if not count or not rows or len(rows) != int(count[1]):
        raise InputError(f"{path} has {len(rows)} rows of Atoms, unlike its header.")
    names = _ATOM_STYLES.get(style[1] if style else "atomic" * (len(rows[0].split()) in (5, 8)))
    if names is None:
        raise InputError(f"{path} names no atom style that is read, as Atoms # full does.")
    layout: dict[str, Any] = {key: i for i, key in enumerate(names.split()) if key != "_"}
    first = len(names.split())
    arrays = parse_block(rows, layout | {"positions": range(first, first + 3)})
    labels = dict(row.split()[:2] for row in sections.get("Atom Type Labels", []))
    numbers = {label: number for number, label in labels.items()}
    listed = map(str.split, sections.get("Masses", []))
    masses = {numbers.get(row[0], row[0]): float(row[1]) for row in listed}
    types = [numbers.get(each, each) for each in arrays["species"].astype(str).tolist()]
    arrays["species"] = np.array(types)
    for key, known in (("name", labels), ("masses", masses)):
        arrays |= {key: np.array([*map(known.get, types)])} if known.keys() >= {*types} else {}
    if bonds := sections.get("Bonds"):
        order = np.argsort(arrays["ids"])
        pairs = parse_block(bonds, {"ids": (2, 3)})["ids"]
        arrays["molecules"] = joined(order[np.searchsorted(arrays["ids"][order], pairs)], len(rows))
    else:
        _free_atoms_apart(arrays)
    return [frame_of(arrays, *_data_cell(header)).take(np.argsort(arrays["ids"]))]


DUMP = Format("LAMMPS dump", r"(?i)\A\s*ITEM:", "", _read_dump, "declared", EVERYTHING, rank=3)
_BOUNDS = r"(?m)^[ \t]*\S+[ \t]+\S+[ \t]+xlo[ \t]+xhi"
DATA = Format("LAMMPS data", _BOUNDS, "", _read_data, "", f"{TOPOLOGY} ids", rank=1)

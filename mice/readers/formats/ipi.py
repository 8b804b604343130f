"""i-PI's XYZ files, whose comments give the cell, the step, the quantity and the units."""

import glob
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import AB_INITIO, Format, Record, Request
from mice.readers.formats.blocks import frame_of
from mice.readers.formats.companions import ByStep, rows_by_step
from mice.readers.formats.xyz import COUNT, blocks, with_forces
from mice.readers.frames.cells import cell_from
from mice.readers.paths import first_bytes
from mice.readers.units import ANGSTROM, BOHR, EV, HARTREE, in_si

_CELL = r"(?i:\s*#\s*CELL[({](abcABC|H|GENH)[)}]:([-+.\deE\s]+))"
_OTHER = r"(?i:.*(forces\w*|velocities|momenta|[fvp]_centroid|kinetic\w*)\{)"


def _size(comment: str, quantity: str, atomic: float) -> float:
    """In SI units, of the quantity that is written as in positions{angstrom}."""
    found = re.search(rf"(?i)\b(?:{quantity})\{{(.*?)\}}", comment)
    if not found or found[1].lower() in ("", "atomic_unit", "automatic"):
        return atomic
    if (size := in_si(found[1])) is None:
        raise InputError(f"i-PI's unit {found[0][:60]} is not known. Write atomic_unit.")
    return size


def _number(comment: str, key: str) -> int:
    found = re.search(rf"(?i){key}:\s*(\d+)", comment)
    return int(found[1]) if found else 0


def _beside(path: Path, request: Request) -> list[Path | None]:
    """The forces on the same bead, and the table of properties, which share the run's prefix."""
    files = sorted(path.parent.glob(f"{glob.escape(path.name.partition('.')[0])}.*"))
    starts = {file: first_bytes(file)[:2000].decode("latin-1") for file in files if file.is_file()}
    bead = _number(own := starts.get(path, ""), "Bead")
    forces = (f for f, s in starts.items() if "forces{" in s and _number(s, "Bead") == bead)
    tables = (f for f, text in starts.items() if re.search(r"-->\s*potential\b", text))
    return [None if "x_centroid" in own else next(forces, None), next(tables, None)]


def _energies(path: Path | None) -> dict[float, float]:
    header = first_bytes(path).decode("latin-1") if path else ""
    columns = {name: int(n) - 1 for n, name in re.findall(r"column\s+(\d+)\s+-->\s*(\w+)", header)}
    if not columns.keys() >= {"step", "potential"}:
        return {}
    size, rows = _size(header, "potential", HARTREE) / EV, rows_by_step(path, columns["step"])
    return {step: size * row[columns["potential"]] for step, row in rows.items()}


def _frame(comment: str, block: list[str], what: str, forces: Any, energy: float | None) -> Frame:
    if not (found := re.match(_CELL, comment)):
        raise InputError(f"{what} has {comment.strip()[:30]!r} where its cell belongs.")
    numbers = np.array(found[2].split()[:9], float)
    cell = cell_from(numbers[:6]) if len(found[1]) == 6 else numbers.reshape(3, 3)
    cell = (cell.T if found[1].upper() == "H" else cell) * _size(comment, "cell", BOHR) / ANGSTROM
    length = _size(comment, "positions|x_centroid", BOHR) / ANGSTROM
    force = _size(forces[0], "forces", HARTREE / BOHR) * ANGSTROM / EV if forces else 0
    arrays = with_forces((comment, block, what), forces, length, force)
    return frame_of(arrays | ({} if energy is None else {"energies": np.array(energy)}), cell)


def _read(path: Path, request: Request) -> Iterator[Record]:
    frc, table = _beside(path, request)
    forces = ByStep((_number(each[0], "Step"), each) for each in (blocks(frc) if frc else ()))
    energies = _energies(table)
    for found in blocks(path):
        if _number(found[0], "Bead"):
            text = "These are a path integral's beads, which do not give the quantum entropy."
            request.findings.warn("beads", f"{text} Use a classical run.")
        step = _number(found[0], "Step")
        yield Record(partial(_frame, *found, forces(step), energies.get(step)), step)


_HEAD = COUNT + _CELL
OTHER = Format("i-PI's forces or velocities", _HEAD + _OTHER, rank=-1)
IPI = Format("i-PI", _HEAD, "", _read, "Å", AB_INITIO, energy_unit="eV", companions=_beside, rank=5)

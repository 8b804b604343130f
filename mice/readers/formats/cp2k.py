"""CP2K's NAME-pos-1.xyz, with the forces and the cell that it writes beside it."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import AB_INITIO, Format, Record, Request
from mice.readers.formats.blocks import frame_of
from mice.readers.formats.companions import ByStep, existing, rows_by_step
from mice.readers.formats.xyz import COUNT, Block, blocks, with_forces
from mice.readers.frames.cells import cell_from
from mice.readers.paths import open_text
from mice.readers.units import ANGSTROM, BOHR

_STEP = r"(?i:\s*i\s*=\s*(\d+),\s*(?:time|E)\s*=)"
_OTHER = r"(?i)[-_./](frc|forces?|vel|velocity|velocities)([-_.\d](?!.*-pos-)[^/]*)?$"


def _beside(path: Path, request: Request) -> tuple[Path | None, Path | None]:
    """The file of the cell, which may be the input, and that of the forces."""
    stem = re.sub(r"(?i)\.xyz(\.\w+)?$", "", path.name)
    run, project = stem.replace("-pos-", "-"), stem.partition("-pos-")[0]
    names = [f"{run}.cell", f"{stem}.cell", f"{run}.restart", f"{project}.inp"]
    inputs = list(path.parent.glob("*.inp"))
    cell = existing(*map(path.with_name, names), *inputs[: len(inputs) == 1])
    forces = existing(path.with_name(f"{stem.replace('-pos-', '-frc-')}.xyz"))
    wanted = "-pos-" in stem and request.forces is not False
    return cell if request.box is None else None, forces if wanted else None


def _input_cell(path: Path) -> np.ndarray | None:
    """The cell of an input or restart file, if it is fixed and plainly given in Å."""
    with open_text(path) as stream:
        text = re.sub(r"[#!].*|\[(ANGSTROM|DEG)\]", "", stream.read().upper())
    section = re.search(r"(?s)&CELL\s(.*?)&", text)
    lines = re.findall(r"(?m)^\s*(\w+)((?:[ \t]+[-+.\dE]+){3})\s*$", section[1] if section else "")
    found = {key: np.array(numbers.split(), float) for key, numbers in lines}
    if not section or re.search(r"ENSEMBLE\s+NP", text) or re.search(r"[$\[]", section[1]):
        return None
    repeats = found.get("MULTIPLE_UNIT_CELL", np.ones(3))[:, None]
    if "ABC" in found:
        return repeats * cell_from([*found["ABC"], *found.get("ALPHA_BETA_GAMMA", [90] * 3)])
    return repeats * np.array([found[key] for key in "ABC"]) if {*"ABC"} <= found.keys() else None


def _steps(path: Path | None) -> Iterator[tuple[int, Block]]:
    for comment, block, what in blocks(path) if path else ():
        if not (step := re.match(_STEP, comment)):
            raise InputError(f"{what} has {comment.strip()[:30]!r} where its step belongs.")
        yield int(step[1]), (comment, block, what)


def _frame(found: Block, forces: Block | None, cell: np.ndarray | None) -> Frame:
    arrays = with_forces(found, forces, 1, ANGSTROM / BOHR)
    if energy := re.search(r"(?i)\bE\s*=\s*(\S+)", found[0]):
        arrays["energies"] = np.array(float(energy[1]))
    return frame_of(arrays, cell)


def _read(path: Path, request: Request) -> Iterator[Record]:
    table, frc = _beside(path, request)
    fixed = table is not None and ".cell" not in table.name
    cell, cells = (_input_cell(table), {}) if table and fixed else (None, rows_by_step(table))
    forces = ByStep(_steps(frc))
    for index, (step, found) in enumerate(_steps(path)):
        if step in cells:
            cell = cell_from(cells[step][2:11])
        elif table and not fixed:
            if cells and step > max(cells) and index:
                raise EOFError
            if not step:  # Some versions write no cell for the starting point.
                continue
            raise InputError(f"{table} has no cell for step {step}. Give box=...")
        yield Record(partial(_frame, found, forces(step), cell), step)


OTHER = Format("CP2K's forces or velocities", COUNT + _STEP, filename=_OTHER, rank=-1, weak=True)
CP2K = Format(
    *("CP2K", COUNT + _STEP, "", _read, "Å", AB_INITIO),
    energy_unit="hartree",
    companions=_beside,
    rank=5,
)

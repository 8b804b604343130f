"""XYZ files of one quantity each, whose comments give the step.

CP2K writes NAME-pos-1.xyz, with the forces and the cell beside it. i-PI's comments also give the
cell, the quantity and the units.
"""

import glob
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import AB_INITIO, Format, Record, Request, frame_of
from mice.readers.formats.blocks import ByStep, parse_block, rows_by_step, vectors_in
from mice.readers.formats.xyz import COUNT, Block, xyz_blocks
from mice.readers.frames.cells import cell_from
from mice.readers.paths import Malformed, existing, first_bytes, read_all, reading
from mice.readers.units import ANGSTROM, BOHR, EV, HARTREE, in_si

_STEP = r"(?i:\s*i\s*=\s*(\d+),\s*(?:time|E)\s*=)"
_CP2K_OTHER = r"(?i)[-_./](frc|forces?|vel|velocity|velocities)([-_.\d](?!.*-pos-)[^/]*)?$"
_CELL = r"(?i:\s*#\s*CELL[({](abcABC|H|GENH)[)}]:([-+.\deE\s]+))"
_IPI_OTHER = r"(?i:.*(forces\w*|velocities|momenta|[fvp]_centroid|kinetic\w*)\{)"


def _paired(path: Path, frc: Path | None, step_of: Callable[[Block], int]) -> Iterator[Any]:
    """Each step, its positions, and its forces if they were saved."""
    forces = ByStep((step_of(each), each) for each in (xyz_blocks(frc) if frc else ()))
    return ((step := step_of(each), each, forces(step)) for each in xyz_blocks(path))


def _arrays(positions: Block, forces: Block | None, length: float, force: float) -> dict[str, Any]:
    """From rows of an element and a vector, in two files. The vectors are multiplied by these."""
    arrays = parse_block(positions.rows, {"species": 0, "positions": (1, 2, 3)})
    arrays["element"] = np.strings.capitalize(arrays["species"].astype(str))
    if forces and len(forces.rows) == len(positions.rows):
        with reading(forces.what):
            arrays["forces"] = force * vectors_in(forces.rows, 1)
    return arrays | {"positions": length * arrays["positions"]}


def _beside_cp2k(path: Path, request: Request) -> tuple[Path | None, Path | None]:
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
    text = re.sub(r"[#!].*|\[(ANGSTROM|DEG)\]", "", read_all(path).upper())
    section = re.search(r"(?s)&CELL\s(.*?)&", text)
    lines = re.findall(r"(?m)^\s*(\w+)((?:[ \t]+[-+.\dE]+){3})\s*$", section[1] if section else "")
    found = {key: np.array(numbers.split(), float) for key, numbers in lines}
    if not section or re.search(r"ENSEMBLE\s+NP", text) or re.search(r"[$\[]", section[1]):
        return None
    repeats = found.get("MULTIPLE_UNIT_CELL", np.ones(3))[:, None]
    if "ABC" in found:
        return repeats * cell_from([*found["ABC"], *found.get("ALPHA_BETA_GAMMA", [90] * 3)])
    return repeats * np.array([found[key] for key in "ABC"]) if {*"ABC"} <= found.keys() else None


def _cp2k_step(block: Block) -> int:
    if not (step := re.match(_STEP, block.comment)):
        raise InputError(f"{block.what} has {block.comment.strip()[:30]!r} where its step belongs.")
    return int(step[1])


def _cp2k_frame(positions: Block, forces: Block | None, cell: np.ndarray | None) -> Frame:
    energy = re.search(r"(?i)\bE\s*=\s*(\S+)", positions.comment)
    arrays = _arrays(positions, forces, 1, ANGSTROM / BOHR)
    return frame_of(arrays | {"energies": energy and float(energy[1])}, cell)


def _read_cp2k(path: Path, request: Request) -> Iterator[Record]:
    table, frc = _beside_cp2k(path, request)
    fixed = table is not None and ".cell" not in table.name
    cell, cells = (_input_cell(table), {}) if table and fixed else (None, rows_by_step(table))
    for index, (step, positions, forces) in enumerate(_paired(path, frc, _cp2k_step)):
        if step in cells:
            cell = cell_from(cells[step][2:11])
        elif table and not fixed:
            if cells and step > max(cells) and index:
                raise EOFError
            if not step:  # Some versions write no cell for the starting point.
                continue
            raise InputError(f"{table} has no cell for step {step}. Give box=...")
        yield Record(partial(_cp2k_frame, positions, forces, cell), step)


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


def _beside_ipi(path: Path, request: Request) -> list[Path | None]:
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


def _ipi_frame(positions: Block, forces: Block | None, energy: float | None) -> Frame:
    if not (found := re.match(_CELL, comment := positions.comment)):
        raise Malformed(f"has {comment.strip()[:30]!r} where its cell belongs.")
    numbers = np.array(found[2].split()[:9], float)
    cell = cell_from(numbers[:6]) if len(found[1]) == 6 else numbers.reshape(3, 3)
    cell = (cell.T if found[1].upper() == "H" else cell) * _size(comment, "cell", BOHR) / ANGSTROM
    length = _size(comment, "positions|x_centroid", BOHR) / ANGSTROM
    force = _size(forces.comment, "forces", HARTREE / BOHR) * ANGSTROM / EV if forces else 0
    return frame_of(_arrays(positions, forces, length, force) | {"energies": energy}, cell)


def _read_ipi(path: Path, request: Request) -> Iterator[Record]:
    frc, table = _beside_ipi(path, request)
    energies = _energies(table)
    for step, positions, forces in _paired(path, frc, lambda each: _number(each.comment, "Step")):
        if _number(positions.comment, "Bead"):
            text = "These are a path integral's beads, which do not give the quantum entropy."
            request.findings.warn("beads", f"{text} Use a classical run.")
        yield Record(partial(_ipi_frame, positions, forces, energies.get(step)), step)


_CP2K, _IPI = COUNT + _STEP, COUNT + _CELL
CP2K_OTHER = Format("CP2K's forces or velocities", _CP2K, filename=_CP2K_OTHER, rank=-1, weak=True)
CP2K = Format("CP2K", _CP2K, "", _read_cp2k, "Å", AB_INITIO, energy_unit="hartree", rank=5)
CP2K = replace(CP2K, companions=_beside_cp2k)
IPI_OTHER = Format("i-PI's forces or velocities", _IPI + _IPI_OTHER, rank=-1)
IPI = Format("i-PI", _IPI, "", _read_ipi, "Å", AB_INITIO, energy_unit="eV", rank=5)
IPI = replace(IPI, companions=_beside_ipi)

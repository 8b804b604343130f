"""Quantum ESPRESSO: the output of pw.x, and the files that cp.x writes. Lengths are in bohr."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers import paths
from mice.readers.format import AB_INITIO, Arrays, Format, Record, Request, frame_of
from mice.readers.formats import blocks
from mice.readers.units import ANGSTROM, BOHR

_PW = re.compile(
    r"(?i)\s*(?:(?P<alat>(celldm\(1\)|lattice\s+parameter\s+\(alat\))\s*=)"
    r"|(?P<count>number\s+of\s+atoms/cell\s+=)|(?P<axes>crystal\s+axes:)"
    r"|(?P<kinds>atomic\s+species\s+valence)|(?P<sites>site\s+n\.\s+atom\s+positions\s+\(a)"
    r"|(?P<cell>CELL_PARAMETERS)|(?P<positions>ATOMIC_POSITIONS)|(?P<energy>!+\s+total\s+energy\s+=)"
    r"|(?P<forces>Forces\s+acting\s+on\s+atoms))"
)


def _atoms(labels: Sequence[str], masses: dict[str, float]) -> Arrays:
    """A label is an element, perhaps followed by a number or a suffix."""
    elements = [re.split(r"[^A-Za-z]", label)[0].title() for label in labels]
    arrays = {"species": np.array(labels), "element": np.array(elements)}
    known = all(masses.get(label, 0) > 0 for label in labels)
    return arrays | ({"masses": np.array([masses[label] for label in labels])} if known else {})


def _basis(card: str, alat: float, cell: np.ndarray) -> np.ndarray:
    """What the rows of a card are multiples of."""
    if "crystal" in card:
        return cell
    stated = re.search(r"alat\s*=\s*([\d.]+)", card)
    size = ANGSTROM / BOHR if "angstrom" in card else 1 if "bohr" in card else alat
    return (float(stated[1]) if stated else size) * np.eye(3)


def _read_pw(path: Path, request: Request) -> Iterator[Record]:
    """The positions that a step prints are those of the next energy and forces."""
    alat, count, cell, begun = np.nan, 0, np.full((3, 3), np.nan), False
    masses: dict[str, float] = {}
    step: Arrays = {}
    lines = filter(str.strip, stream := paths.sound_lines(path))
    for line in lines:
        if not (found := _PW.match(line)) or not line.endswith("\n"):
            continue
        key, rest = found.lastgroup, line[found.end() :].lower()
        if key == "alat":
            alat = float(rest.split()[0])
        elif key == "count":
            count = int(rest)
        elif key == "kinds":
            rows = map(str.split, takewhile(lambda row: row.rstrip().endswith(")"), stream))
            masses = {row[0]: float(row[2]) for row in rows}
        elif key in ("axes", "cell"):
            block = blocks.take_block(lines, 3, path)
            cell = blocks.numbers_in(block, 3) @ _basis(rest, alat, cell)
        elif key in ("sites", "positions"):
            block = blocks.take_block(lines, count, path)
            step = _atoms([row.split()[key == "sites"] for row in block], masses)
            step["positions"] = blocks.numbers_in(block, 3) @ _basis(rest, alat, cell)
        elif key == "energy":
            step["energies"] = blocks.numbers_in([rest], 1)
        elif key == "forces" and "positions" in step:
            forces = (row for row in lines if re.search(r"(?i)force\s+=", row))
            step["forces"] = blocks.numbers_in(blocks.take_block(forces, count, path), 3)
            yield Record(frame_of(step, cell))
            step, begun = {}, True
    if "energies" in step and begun:
        raise EOFError
    if "energies" in step and "positions" in step:
        yield Record(frame_of(step, cell))


def _beside(path: Path, request: Request) -> list[Path | None]:
    """The cells, the forces, the energies, and the input that names the atoms."""
    stem = re.sub(r"(?i)\.pos(\.\w+)?$", "", path.name)
    inputs = [file for file in paths.data_files(path.parent) if ".in" in file.name]
    inputs = [file for file in inputs if b"ATOMIC_POSITIONS" in paths.first_bytes(file).upper()]
    inputs = [f for f in inputs if f.name.startswith(stem)] or inputs
    written = [paths.existing(path.with_name(f"{stem}.{end}")) for end in ("cel", "for", "evp")]
    return [*written, *inputs[:1]]


def _named(path: Path, request: Request) -> Arrays:
    text = re.sub(r"[#!].*", "", paths.read_all(path))
    rows = r"(?i)ATOMIC_{}.*\n((?:\s*[a-z]\S{{0,2}}[ \t]+[-+.\d].*\n?)*)"
    kinds, sites = (re.findall(rows.format(card), text)[0] for card in ("SPECIES", "POSITIONS"))
    masses = {k: float(re.sub("[dD]", "e", m)) for k, m in re.findall(r"(\S+)\s+(\S+).*", kinds)}
    labels = re.findall(r"(\S+).*", sites)
    if labels != sorted(labels, key=[*masses].index):
        cause = f"{path.name} mixes the species, which old versions of cp.x sort."
        request.findings.warn("species", f"{cause} Its order was taken: check that.")
    return _atoms(labels, masses)


def _steps(path: Path | None) -> Iterator[tuple[int, list[str]]]:
    """Each step's number, and the rows below it."""
    if path is None:
        return
    below = islice(paths.lines_of(path), 1, None)
    count = sum(1 for _ in takewhile(lambda line: len(line.split()) > 2, below))
    for index, head in enumerate(lines := paths.lines_of(path)):
        if not head.endswith("\n"):
            raise EOFError
        if len(head.split()) > 2 or not head.split()[0].isdecimal():
            raise InputError(f"Frame {index} of {path} {blocks.misplaced(head, 'its step')}")
        yield int(head.split()[0]), blocks.take_block(lines, count, path)


def _cp_frame(rows: dict[str, Any], atoms: Arrays, energy: Any) -> Frame:
    arrays = {key: blocks.vectors_in(block) for key, block in rows.items() if block}
    if len({len(each) for key, each in (arrays | atoms).items() if key != "cell"}) > 1:
        raise paths.Malformed("has another number of atoms than the input or the forces.")
    cell = arrays.pop("cell").T if "cell" in arrays else None  # A vector is a column.
    return frame_of(arrays | atoms | {"energies": energy and energy[5]}, cell)


def _read_cp(path: Path, request: Request) -> Iterator[Record]:
    cel, frc, evp, *inputs = _beside(path, request)
    atoms = _named(inputs[0], request) if inputs and inputs[0] else {}
    if not atoms and request.topology is None:
        text = "No input of cp.x lies beside the positions, so all atoms are taken as one species."
        request.findings.warn("species", f"{text} Put it there, or give topology=...")
    cel = cel if request.box is None else None
    cells, forces = blocks.ByStep(_steps(cel)), blocks.ByStep(_steps(frc))
    energies = blocks.rows_by_step(evp)
    for step, block in _steps(path):
        rows = {"positions": block, "cell": cells(step), "forces": forces(step)}
        yield Record(partial(_cp_frame, rows, atoms, energies.get(step)), step)


_PROGRAM, _ROWS = r"(?i)Program\s+PWSCF", r"\A\s*\d+[ \t]+\S+\s*\n\s*(\S+[ \t]+){2}\S+\s*\n"
PW = Format("pw.x", _PROGRAM, "", _read_pw, "bohr", AB_INITIO, energy_unit="rydberg", rank=4)
CP = Format("cp.x", _ROWS, "", _read_cp, "bohr", AB_INITIO, energy_unit="hartree", rank=5)
CP = replace(CP, companions=_beside, filename=r"(?i)\.pos(\.\w+)?$")
OTHER = Format("forces or the like", _ROWS, filename=r"\.(for|vel|cel|str)$", rank=-1, weak=True)

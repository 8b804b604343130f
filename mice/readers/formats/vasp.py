"""VASP's files. They are read a frame at a time, and up to where a run was stopped."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import XMLPullParser

import numpy as np

from mice.frame import Frame
from mice.readers.format import AB_INITIO, Arrays, Format, Record, Request, check_count, frame_of
from mice.readers.formats.blocks import misplaced, numbers_in, take_block, take_line, vectors_in
from mice.readers.paths import Damaged, Malformed, lines_of, open_text, sound_lines
from mice.readers.spellings import is_number
from mice.readers.units import ANGSTROM, EV


def _atoms(symbols: Sequence[str], counts: Sequence[int], masses: Sequence[Any] = ()) -> Arrays:
    """A potential's name, such as Si_sv or H.75, begins with its element."""
    check_count(sum(counts), "The header")
    names = np.repeat([re.split(r"[^A-Za-z]", word)[0].title() for word in symbols], counts)
    arrays = {"species": names, "element": names}
    if len(masses) == len(counts):
        arrays["masses"] = np.repeat(np.array(masses, float), counts)
    return arrays


def _header(lines: Sequence[str]) -> tuple[np.ndarray, np.ndarray, Arrays]:
    """The scale, the cell and the atoms, from the six lines below the title."""
    words = [re.split("[!#]", line)[0].split() for line in lines[-6:]]
    if len(words) < 6 or not words[4] or not words[4][0][0].isalpha():
        raise Malformed("has no line of elements above their counts. Add it.")
    counts = [*map(int, takewhile(str.isdecimal, words[5]))]
    scale = np.array([*takewhile(is_number, words[0])], float)
    cell = np.array([row[:3] for row in words[1:4]], float)
    if scale[0] < 0:  # It is the volume.
        scale = np.cbrt(abs(scale[:1] / np.linalg.det(cell)))
    return scale, scale * cell, _atoms(words[4][: len(counts)], counts)


def _structure(block: list[str], direct: bool, scale: Any, cell: Any, atoms: Arrays) -> Frame:
    rows = vectors_in(block)
    return Frame(rows @ cell if direct else rows * scale, cell, arrays=atoms)


def _read_xdatcar(path: Path, request: Request) -> Iterator[Record]:
    """The header comes once, or above every frame. A POSCAR is the same, with one frame."""
    above: list[str] = []
    header = None
    for line in (lines := lines_of(path)):
        if not line.endswith("\n"):
            raise EOFError
        word, counted = line.strip().lower(), len(above) > 4 and above[-1].split()[0].isdecimal()
        if not (counted and word[0] in "dck") and not re.match(r"direct\s+conf", word):
            above += [] if counted and word[0] == "s" else [line]
            if len(above) > 7:
                raise misplaced(above[0], "its header")
            continue
        header = _header(above) if above or not header else header
        block, above = take_block(lines, len(header[2]["species"]), path), []
        step = int(found[1]) if (found := re.search(r"=\s*(\d+)", line)) else 0
        yield Record(partial(_structure, block, word[0] == "d", *header), step)
        if "conf" not in word:  # Velocities may follow.
            return
    if above:
        raise EOFError


def _step(block: list[str], cell: list[str], energy: str, atoms: Arrays) -> Frame:
    positions, forces = np.hsplit(numbers_in(block, 6), 2)
    found = {"positions": positions, "forces": forces, "energies": numbers_in([energy], 1)}
    return frame_of(atoms | found, numbers_in(cell, 3))


def _read_outcar(path: Path, request: Request) -> Iterator[Record]:
    symbols, masses, counts, cell, block = [], [], [], [], None
    atoms: Arrays = {}
    for line in (lines := filter(str.strip, sound_lines(path))):
        if not (found := _OUTCAR.match(line)):
            continue
        key, rest = found.lastgroup, line[found.end() :]
        if key == "symbol":
            symbols.append(rest.split()[0])
        elif key == "masses" and "ZVAL" not in rest.upper():
            masses = re.findall(r"\d+\.\d\d", rest)
        elif key == "counts":
            counts, atoms = [*map(int, rest.split())], {}
        elif key == "cell":
            cell = [take_line(lines) for _ in range(3)]
        elif key == "positions":
            atoms = atoms or _atoms(symbols[: len(counts)], counts, masses)
            block = take_block(lines, 1 + sum(counts), path)[1:]
        elif key == "energy" and block and line.endswith("\n"):
            yield Record(partial(_step, block, cell, rest, atoms))
            block = None
    if block:
        raise EOFError


def _elements(path: Path) -> Iterator[Any]:
    """Each element as it ends. Those of the top two levels are then emptied."""
    parser: Any = XMLPullParser(("start", "end"))
    depth = 0
    with open_text(path) as stream:
        text = stream.read(1 << 16).lstrip()
        while text:
            parser.feed(text.partition("\0")[0])
            for event, element in parser.read_events():
                depth += 1 if event == "start" else -1
                if event == "end":
                    yield element
                    if depth < 2 or element.tag in ("r", "scstep"):
                        element.clear()
            if "\0" in text:
                raise Damaged
            text = stream.read(1 << 16)
    if depth:
        raise EOFError


def _read_vasprun(path: Path, request: Request) -> Iterator[Frame]:
    """A step is a structure, its forces and then its energy, which counts any applied pressure."""
    atoms: Arrays = {}
    step: dict[str, np.ndarray] = {}
    pressure = 0.0
    for element in _elements(path):
        name = element.get("name")
        if element.tag == "atominfo":
            kinds, each = (element.findall(f"*[@name='{n}']//rc") for n in ("atomtypes", "atoms"))
            rows = [[c.text for c in rc] for rc in kinds] or [[1, rc[0].text] for rc in each]
            counts, symbols, *more = zip(*rows, strict=True)
            atoms = _atoms([*map(str.strip, symbols)], [*map(int, counts)], *more[:1])
        elif name == "PSTRESS":
            pressure = float(element.text) * 1e8 * ANGSTROM**3 / EV
        elif element.tag == "varray" and name in ("basis", "positions", "forces"):
            step[name] = np.array([row.text.split() for row in element], float)
        elif name == "e_fr_energy" and "forces" in step:
            cell = step["basis"]
            energy = float(element.text) - pressure * abs(np.linalg.det(cell))
            arrays = atoms | {"forces": step.pop("forces")}
            yield Frame(step["positions"] @ cell, cell, arrays=arrays, values={"energies": energy})


_OUTCAR = re.compile(
    r"(?i)\s*(?:(?P<symbol>POTCAR:\s+\S+)|(?P<masses>POMASS\s+=)|(?P<counts>ions\s+per\s+type\s+=)"
    r"|(?P<cell>direct\s+lattice\s+vectors)|(?P<positions>POSITION\s+TOTAL-FORCE)"
    r"|(?P<energy>free\s+energy\s+(?:ML\s+)?TOTEN\s+=))"
)
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_LAST = _NUMBER + r"([ \t].*)?\n\s*"
_HEADER = (
    rf"(?i)\A\s*(.*\n\s*)?{_LAST}(({_NUMBER}[ \t]+){{2}}{_LAST}){{3}}"
    r"([a-z].*\n\s*)?\d[ \t\d]*([!#].*)?\n\s*"
)
_DIRECT = _HEADER + r"\w+\s+conf"
XDATCAR = Format("XDATCAR", _DIRECT, "", _read_xdatcar, "Å", "species masses", rank=4)
POSCAR = replace(XDATCAR, name="POSCAR", signature=_HEADER + r"(s.*\n\s*)?[dck](?!.*=)", rank=1)
_START = r"(?i)\A\s*vasp\.\d|(?<=\n) ?POTCAR:\s"
OUTCAR = Format("OUTCAR", _START, "", _read_outcar, "Å", AB_INITIO, energy_unit="eV", rank=5)
VASPRUN = replace(OUTCAR, name="vasprun.xml", signature=r"<modeling>", frames=_read_vasprun, rank=6)

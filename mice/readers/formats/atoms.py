"""ASE's `Atoms`, and the formats that are read through it: its own, and VASP's."""

import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.formats.blocks import filled, take_block
from mice.readers.frames.frame import Admit, Frame, Record
from mice.readers.paths import open_text, require_uncompressed
from mice.readers.tokens import ANGSTROM


def frame_of_atoms(atoms: Any) -> Frame:
    symbols = np.array(atoms.get_chemical_symbols(), dtype=str)
    roster = {"species": symbols, "element": symbols, "masses": atoms.get_masses()}
    for key, name in (("ids", "id"), ("molecules", "mol-id"), ("molecules", "residuenumbers")):
        if name in atoms.arrays:
            roster[key] = atoms.arrays[name]
    unit: float | None = ANGSTROM
    # Unless told the elements of a LAMMPS file, ASE calls its types hydrogen, helium and so on.
    if np.array_equal(atoms.arrays.get("type", ()), atoms.numbers) and "masses" not in atoms.arrays:
        del roster["element"], roster["masses"]
        unit = None
    cell = np.array(atoms.cell) if np.any(atoms.cell) else None
    periodic = None if cell is None else tuple(atoms.pbc.tolist())
    origin = np.ravel(atoms.get_celldisp())
    return Frame(atoms.get_positions(), cell, origin, periodic, roster, unit)


def read_traj(path: Path, admit: Admit) -> Iterator[Record]:
    from ase.io.trajectory import TrajectoryReader

    require_uncompressed(path)
    with TrajectoryReader(str(path)) as trajectory:
        admit(len(trajectory), len(trajectory.numbers) if len(trajectory) else 0)
        for index in range(len(trajectory)):
            try:
                atoms = trajectory[index]
            except (ValueError, OSError, IndexError) as error:
                if index == len(trajectory) - 1:
                    raise EOFError from error
                raise
            yield Record(partial(frame_of_atoms, atoms))


def _poscar(lines: list[str], what: str) -> Frame:
    from ase.io.vasp import read_vasp as parse

    try:
        with np.errstate(all="ignore"):
            return frame_of_atoms(parse(io.StringIO("".join(lines))))
    except (ValueError, KeyError, IndexError, RuntimeError, AssertionError) as error:
        raise InputError(f"{what} does not keep to VASP's layout: {str(error)[:100]}") from error


def read_vasp(path: Path) -> Iterator[Record]:
    """XDATCAR, whose header comes once or above every frame, and POSCAR or CONTCAR.

    ASE would hold the whole of an XDATCAR, so it is given each frame as a POSCAR.
    """
    header: list[str] = []
    above: list[str] = []
    index = 0
    with open_text(path) as stream:
        lines = filled(stream)
        for line in lines:
            what = f"Frame {index} of {path}"
            if not line.endswith("\n"):
                raise EOFError
            if not re.match(r"(?i)\s*(direct|cartesian)\s*($|conf)", line):
                if not re.match(r"(?i)\s*selective", line):
                    above.append(line)
                if len(above) > 7:
                    raise InputError(f"{what} has more rows above it than the header declares.")
                continue
            if above:
                if len(above) < 6 or not above[-2].strip()[0].isalpha():
                    raise InputError(f"{what} has no line of elements above their counts. Add it.")
                header, above = ["\n", *above[-6:-2], above[-2].title(), above[-1]], []
            block = take_block(lines, sum(map(int, header[-1].split())), what)
            step = re.search(r"=\s*(\d+)", line)
            text = [*header, line.lstrip(), *block]
            yield Record(partial(_poscar, text, what), int(step[1]) if step else 0)
            index += 1
            if "conf" not in line.lower():  # Velocities may follow.
                return
    if above:
        raise EOFError

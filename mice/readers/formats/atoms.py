"""ASE's `Atoms`, and its own trajectories."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.frame import Frame
from mice.readers.format import Format, Record, Request
from mice.readers.tokens import ANGSTROM


def frame_of_atoms(atoms: Any) -> Frame:
    symbols = np.array(atoms.get_chemical_symbols(), dtype=str)
    arrays = {"species": symbols, "element": symbols, "masses": atoms.get_masses()}
    for key, name in (("ids", "id"), ("molecules", "mol-id"), ("molecules", "residuenumbers")):
        if name in atoms.arrays:
            arrays[key] = atoms.arrays[name]
    unit: float | None = ANGSTROM
    # Unless told the elements of a LAMMPS file, ASE calls its types hydrogen, helium and so on.
    if np.array_equal(atoms.arrays.get("type", ()), atoms.numbers) and "masses" not in atoms.arrays:
        del arrays["element"], arrays["masses"]
        unit = None
    cell = np.array(atoms.cell) if np.any(atoms.cell) else None
    periodic = None if cell is None else tuple(atoms.pbc.tolist())
    origin = np.ravel(atoms.get_celldisp())
    return Frame(atoms.get_positions(), cell, origin, periodic, arrays, length_unit=unit)


def _read(path: Path, request: Request) -> Iterator[Record]:
    from ase.io.trajectory import TrajectoryReader

    with TrajectoryReader(str(path)) as trajectory:
        request.admit(len(trajectory), len(trajectory.numbers) if len(trajectory) else 0)
        for index in range(len(trajectory)):
            try:
                atoms = trajectory[index]
            except (ValueError, OSError, IndexError) as error:
                if index == len(trajectory) - 1:
                    raise EOFError from error
                raise
            yield Record(partial(frame_of_atoms, atoms))


_ULM = rb"(- of Ulm|AFFormat)ASE-Traj"
TRAJ = Format("ASE traj", _ULM, "", _read, "declared", "species masses ids molecules")

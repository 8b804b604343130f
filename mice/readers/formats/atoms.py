"""ASE's `Atoms`, and its own trajectories."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.frame import Frame
from mice.readers.format import EVERYTHING, Format, Record, Request
from mice.readers.units import ANGSTROM, EV


def _results(atoms: Any) -> dict[str, Any]:
    """What is stored with the atoms. Nothing is calculated, and no stale result is taken."""
    calculator, stored = atoms.calc, {**atoms.info, **atoms.arrays}
    fixed = type(calculator).__name__.startswith("SinglePoint")
    if fixed or (hasattr(calculator, "check_state") and not calculator.check_state(atoms)):
        stored |= calculator.results
    numeric = int | float | np.number | np.ndarray
    return {str(key): np.asarray(each) for key, each in stored.items() if isinstance(each, numeric)}


def frame_of_atoms(atoms: Any, request: Request) -> Frame:
    symbols = np.array(atoms.get_chemical_symbols(), dtype=str)
    arrays = {"species": symbols, "element": symbols, "masses": atoms.get_masses()}
    for meaning, name in (("ids", "id"), ("molecules", "mol-id"), ("molecules", "residuenumbers")):
        if name in atoms.arrays:
            arrays[meaning] = atoms.arrays[name]
    if "masses" not in atoms.arrays:
        arrays["masses"] = np.where(atoms.numbers, arrays["masses"], 0)
    results, values = _results(atoms), {}
    vectors = [key for key, each in results.items() if each.shape == (len(atoms), 3)]
    if key := request.key_of("forces", vectors):
        arrays["forces"] = np.asarray(results[key], float)
    numbers = [k for k, each in results.items() if each.dtype.kind in "if" and each.ndim < 2]
    if key := request.key_of("energies", numbers):
        values["energies"] = float(np.sum(results[key]))
    unit: float | None = ANGSTROM
    # Unless told the elements of a LAMMPS file, ASE calls its types hydrogen, helium and so on.
    if np.array_equal(atoms.arrays.get("type", ()), atoms.numbers) and "masses" not in atoms.arrays:
        del arrays["element"], arrays["masses"]
        unit = None
    cell = np.array(atoms.cell) if np.any(atoms.cell) else None
    periodic = None if cell is None else tuple(atoms.pbc.tolist())
    origin = np.ravel(atoms.get_celldisp())
    return Frame(atoms.get_positions(), cell, origin, periodic, arrays, values, unit, EV)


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
            yield Record(partial(frame_of_atoms, atoms, request))


_ULM = rb"(- of Ulm|AFFormat)ASE-Traj"
TRAJ = Format("ASE traj", _ULM, "", _read, "declared", EVERYTHING, rank=3, isolated=True)

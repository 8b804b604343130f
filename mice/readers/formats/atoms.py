"""ASE's `Atoms`, and the formats that are read through it."""

from typing import Any

import numpy as np

from mice.readers.frames.frame import ANGSTROM, Frame

__all__ = ["frame_of_atoms"]


def frame_of_atoms(atoms: Any) -> Frame:
    symbols = np.array(atoms.get_chemical_symbols(), dtype=str)
    roster = {"species": symbols, "element": symbols, "masses": atoms.get_masses()}
    for key, name in (("ids", "id"), ("molecules", "mol-id"), ("molecules", "residuenumbers")):
        if name in atoms.arrays:
            roster[key] = atoms.arrays[name]
    cell = np.array(atoms.cell) if np.any(atoms.cell) else None
    periodic = None if cell is None else tuple(atoms.pbc.tolist())
    origin = np.ravel(atoms.get_celldisp())
    return Frame(atoms.get_positions(), cell, origin, periodic, roster, ANGSTROM)

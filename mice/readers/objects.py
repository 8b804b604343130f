"""Particles from the objects of ASE and MDAnalysis, without importing either."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Request, frame_of
from mice.readers.frames.assembly import assemble, without_placeholder
from mice.readers.frames.cells import cell_from
from mice.readers.frames.species import species_of, warn_of_parts
from mice.readers.spellings import Box
from mice.readers.units import ANGSTROM, EV, in_si, metres, with_units
from mice.trajectory import Particles

_CONVERTED = {"length": "Å", "force": "kJ/mol/Å"}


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
    results = _results(atoms)
    vectors = [key for key, each in results.items() if each.shape == (len(atoms), 3)]
    if key := request.key_of("forces", vectors):
        arrays["forces"] = np.asarray(results[key], float)
    numbers = [k for k, each in results.items() if each.dtype.kind in "if" and each.ndim < 2]
    if key := request.key_of("energies", numbers):
        arrays["energies"] = results[key]
    unit: float | None = ANGSTROM
    # Unless told the elements of a LAMMPS file, ASE calls its types hydrogen, helium and so on.
    if np.array_equal(atoms.arrays.get("type", ()), atoms.numbers) and "masses" not in atoms.arrays:
        del arrays["element"], arrays["masses"]
        unit = None
    cell = np.array(atoms.cell) if np.any(atoms.cell) else None
    periodic = None if cell is None else tuple(atoms.pbc.tolist())
    arrays["positions"], origin = atoms.get_positions(), np.ravel(atoms.get_celldisp())
    return frame_of(arrays, cell, origin, periodic, length_unit=unit, energy_unit=EV)


def _is_atoms(obj: Any) -> bool:
    return hasattr(obj, "get_chemical_symbols") and hasattr(obj, "cell")


def _group_frame(atoms: Any) -> Frame:
    wanted = {"name": "names", "element": "elements", "residue": "resnames", "ids": "ids"}
    found = {key: getattr(atoms, name, None) for key, name in wanted.items()}
    arrays = {key: np.array(each.tolist()) for key, each in found.items() if each is not None}
    if "name" not in arrays and hasattr(atoms, "types"):
        arrays["name"] = np.array(atoms.types.tolist())
    # Masses that MDAnalysis guessed from the names may be those of another element.
    masses = getattr(getattr(atoms.universe, "_topology", None), "masses", None)
    if masses is not None and not np.any(masses.is_guessed) and atoms.masses.any():
        arrays["masses"] = atoms.masses
    if len(atoms.universe.residues) > 1:
        arrays["molecules"] = atoms.resindices
    box = atoms.dimensions
    cell = None if box is None or not box[:2].all() else cell_from(box)
    reader = atoms.universe.trajectory
    reader = getattr(reader, "active_reader", reader)
    if reader.ts.has_forces:
        arrays["forces"] = atoms.forces
    # A LAMMPS dump or a GSD file passes through MDAnalysis in its own units.
    units = {key: unit for key, unit in getattr(reader, "units", {}).items() if unit}
    if getattr(reader, "convert_units", True):
        units |= {key: _CONVERTED[key] for key in units.keys() & _CONVERTED}
    length = metres(units.get("length", ""))
    frame = Frame(atoms.positions, cell, arrays=species_of(arrays), length_unit=length)
    return with_units(frame, in_si(units.get("force", "")), None)


def _group_frames(atoms: Any) -> Iterator[Frame]:
    trajectory = atoms.universe.trajectory
    current = trajectory.ts.frame
    try:
        for _ in trajectory:
            yield _group_frame(atoms)
    finally:
        trajectory[current]


def as_particles(obj: Any, box: Box | None = None) -> Particles | None:
    """The frames of an `ase.Atoms` or a list of them, or of an MDAnalysis `Universe` or
    `AtomGroup`. Anything else gives None. `box` overrides the object's own cells."""
    if hasattr(obj, "universe") and hasattr(obj, "atoms"):
        if not hasattr(obj.universe, "trajectory"):
            raise InputError("This Universe has no coordinates. Load a trajectory into it.")
        atoms = obj if hasattr(obj, "positions") else obj.atoms
        request, everything = Request("The Universe", box=box), atoms.universe.atoms
        if len(atoms) < len(everything):
            whole = without_placeholder(_group_frame(everything))
            warn_of_parts(whole, np.isin(everything.ix, atoms.ix), request.findings)
        return assemble(_group_frames(atoms), request)
    images = [obj] if _is_atoms(obj) else obj
    listed = isinstance(images, Sequence) or type(images).__module__.startswith("ase.io")
    if not listed or not len(images) or not _is_atoms(images[0]):
        return None
    if isinstance(images, Sequence) and not all(map(_is_atoms, images)):
        raise InputError("The list mixes ase.Atoms with other things. Give only the Atoms.")
    request = Request("The list of Atoms", box=box)
    return assemble((frame_of_atoms(atoms, request) for atoms in images), request)

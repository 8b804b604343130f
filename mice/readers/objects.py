"""Particles from the objects of ASE and MDAnalysis, without importing either."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Request
from mice.readers.formats.atoms import frame_of_atoms
from mice.readers.frames.assembly import assemble, without_placeholder
from mice.readers.frames.cells import cell_from
from mice.readers.frames.omissions import warn_of_parts
from mice.readers.frames.topology import species_of
from mice.readers.spellings import Box
from mice.readers.units import in_si, metres, with_units
from mice.trajectory import Particles

_CONVERTED = {"length": "Å", "force": "kJ/mol/Å"}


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

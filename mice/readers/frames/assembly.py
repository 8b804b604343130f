"""Gathering frames, one at a time, into `Particles`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.frame import PER_ATOM, PER_FRAME, Frame
from mice.readers.format import Request, check_count
from mice.readers.frames.cells import place
from mice.readers.frames.species import Species
from mice.readers.spellings import given_masses, given_unit
from mice.trajectory import Particles, carrying


def _without_placeholder(frame: Frame) -> Frame:
    """One "molecule" for everything, or one for each species, is none."""
    if (molecules := frame.arrays.get("molecules")) is None:
        return frame
    species = frame.arrays.get("species", np.zeros(len(frame)))
    _, first, index = np.unique(species, return_index=True, return_inverse=True)
    if len(first) < len(frame) and np.array_equal(molecules[first][index], molecules):
        return replace(frame, arrays={k: v for k, v in frame.arrays.items() if k != "molecules"})
    return frame


def _compact(frame: Frame, last: Mapping[str, np.ndarray]) -> Frame:
    """With no view of a whole table, and with the last frame's arrays where they are the same."""
    arrays = {}
    for key, each in frame.arrays.items():
        each = each.astype(np.int64 if key in ("ids", "molecules") else each.dtype)
        arrays[key] = last[key] if key in last and np.array_equal(last[key], each) else each
    return replace(frame, positions=np.asarray(frame.positions, dtype=float), arrays=arrays)


def assemble(frames: Iterable[Frame], request: Request) -> Particles:
    """Whatever of `PER_ATOM` and `PER_FRAME` every frame has is carried along."""
    kept: list[Frame] = []
    species, what, count = Species(request), request.path, 0
    for frame in frames:
        frame = species.select(_without_placeholder(frame))
        check_count(count := count + len(frame), what)
        if not np.isfinite(frame.positions).all():
            raise InputError(f"Frame {len(kept)} of {what} holds NaN or infinity.")
        kept.append(_compact(frame, kept[-1].arrays if kept else {}))
    if kept and request.select is not None:
        species.require_wanted()
    if not count:
        raise InputError(f"{what} holds no particles.")
    unit, *others = {frame.length_unit for frame in kept} - {None} or {None}
    if others:
        raise InputError(f"The frames of {what} differ in their unit of length.")
    particles = place(kept, request)
    if particles.cells.shape[-1] == 2:  # Vectors lose their z, as the positions have.
        kept = [replace(f, cell=None, origin=None) for f in kept]
        kept = [frame.mapped(np.eye(frame.positions.shape[1], 2)) for frame in kept]
    stored = [{**frame.values, **frame.arrays} for frame in kept]
    shared = [key for key in (*PER_ATOM, *PER_FRAME) if all(key in each for each in stored)]
    particles = carrying(particles, {key: [each[key] for each in stored] for key in shared})
    if particles.species is not None:
        particles = species.name(particles, particles.species)
    masses, findings = particles.masses, request.findings
    if request.masses is not None:
        masses = given_masses(request.masses, particles.names, masses)
    given = None if request.length_unit is None else given_unit(request.length_unit)
    if given and unit and given != unit:
        findings.note("units", f"length_unit={given:g} m overrides the file's {unit:g} m.")
    notes = (*findings.notes, *findings.warnings)
    return replace(particles, masses=masses, length_unit=given or unit, notes=notes)

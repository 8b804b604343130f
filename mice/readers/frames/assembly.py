"""Gathering frames, one at a time, into `Particles`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import PER_ATOM, PER_FRAME, Frame
from mice.readers.format import Request, check_count
from mice.readers.frames.cells import place
from mice.readers.frames.damage import Check
from mice.readers.frames.species import Species
from mice.readers.units import EV, declared, in_angstrom_and_ev
from mice.trajectory import Particles, carrying

_TYPES = {"ids": np.int64, "molecules": np.int64, "forces": float}


def without_placeholder(frame: Frame) -> Frame:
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
        each = each.astype(_TYPES.get(key, each.dtype))
        arrays[key] = last[key] if key in last and np.array_equal(last[key], each) else each
    return replace(frame, positions=np.ascontiguousarray(frame.positions, float), arrays=arrays)


def _stored(frames: Sequence[Frame], request: Request, selected: bool) -> dict[str, list[Any]]:
    """Whatever of `PER_ATOM` and `PER_FRAME` every frame has, and is wanted."""
    found: list[dict[str, Any]] = [{**frame.values, **frame.arrays} for frame in frames]
    stored = {key: [each[key] for each in found if key in each] for key in (*PER_ATOM, *PER_FRAME)}
    for key in ("forces", "energies"):
        asked, count = getattr(request, key), len(stored[key])
        if asked is False or (not count and asked in (None, "auto")):
            pass
        elif key == "energies" and selected:
            request.findings.note(key, "Left out the energies, which are of all the particles.")
        elif count == len(frames):
            finite = [np.isfinite(each).all() for each in stored[key]]
            if not all(finite):
                where = f"Frame {finite.index(False)} of {request.path}"
                raise InputError(f"{where} has NaN or infinity in its {key}. Give {key}=false.")
            continue
        elif asked not in (None, "auto"):
            raise InputError(f"{key}={asked}, but {count} of the {len(frames)} frames have {key}.")
        else:
            request.findings.note(key, f"Left out the {key}, since only {count} frames have them.")
        del stored[key]
    return {key: each for key, each in stored.items() if len(each) == len(frames)}


def _sound(frames: list[Frame], request: Request, checks: Sequence[Check]) -> list[Frame]:
    """Without the frames that are damaged. They are numbered among those that were read."""
    kept = dict(enumerate(frames))
    for check in checks:
        numbers = list(kept)
        found = check(list(kept.values()))
        if len(found) == len(kept):
            raise InputError(f"Every frame of {request.path} is damaged: in the first, {found[0]}.")
        kept = {number: kept[number] for index, number in enumerate(numbers) if index not in found}
        if found:
            shown = ", ".join(str(numbers[index]) for index in sorted(found)[:8])
            more = f" (and {len(found) - 8} more)" * (len(found) > 8)
            among = " in the slice" * (request.frames is not None)
            request.drop(f"Frame {shown}{more}{among} of {request.path}", found[min(found)])
    for number, frame in kept.items():
        if not np.isfinite(frame.positions).all():
            raise InputError(f"Frame {number} of {request.path} holds NaN or infinity.")
    return list(kept.values())


def _complete(frames: list[Frame], request: Request) -> list[Frame]:
    """A run that was stopped may have written the last positions, and not what goes with them."""

    def held(frame: Frame) -> set[str]:
        keys = {*frame.arrays, *frame.values, *["cell"] * (frame.cell is not None)}
        return {key for key in keys if getattr(request, key, None) is not False}

    if len(frames) > 2 and (lacking := held(frames[0]) & held(frames[-2]) - held(frames[-1])):
        text = f"Dropped the last frame, which is cut short of its {min(lacking)}."
        request.findings.note("cut", text)
        return frames[:-1]
    return frames


def assemble(frames: Iterable[Frame], request: Request, checks: Sequence[Check] = ()) -> Particles:
    """The wanted particles of these frames, inside their cells."""
    kept: list[Frame] = []
    species, what, count = Species(request), request.path, 0
    for frame in frames:
        if request.energy_unit and frame.energy_unit not in (None, EV):
            raise InputError(f"{what} states its unit of energy. Leave out energy_unit=...")
        frame = in_angstrom_and_ev(species.select(without_placeholder(frame)))
        check_count(count := count + len(frame), what)
        kept.append(_compact(frame, kept[-1].arrays if kept else {}))
    if kept and request.select is not None:
        species.require_wanted()
    if not count:
        raise InputError(f"{what} holds no particles.")
    unit, *others = {frame.length_unit for frame in kept} - {None} or {None}
    if others:
        raise InputError(f"The frames of {what} differ in their unit of length.")
    kept = _complete(_sound(kept, request, checks), request)
    particles = place(kept, request)
    if particles.cells.shape[-1] == 2:  # Vectors lose their z, as the positions have.
        kept = [replace(f, cell=None, origin=None) for f in kept]
        kept = [frame.mapped(np.eye(frame.positions.shape[1], 2)) for frame in kept]
    particles = carrying(particles, _stored(kept, request, species.partial))
    if particles.species is not None:
        particles = species.name(particles, particles.species)
    energetic = particles.forces is not None or particles.energies is not None
    energy_unit = EV if energetic and all(frame.energy_unit for frame in kept) else None
    notes = sorted(request.findings.notes, key=lambda note: getattr(note, "code", "") == "units")
    notes += request.findings.warnings
    particles = replace(particles, length_unit=unit, energy_unit=energy_unit, notes=tuple(notes))
    return declared(particles, request.masses, request.length_unit, request.energy_unit)

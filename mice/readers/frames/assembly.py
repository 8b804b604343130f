"""Gathering frames, one at a time, into `Particles`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.readers.frames.cells import Box, Periodic, place
from mice.readers.frames.census import Census
from mice.readers.frames.frame import Frame, check_count
from mice.readers.frames.rigid import refuse_rigid
from mice.trajectory import Particles


def assemble(
    frames: Iterable[Frame],
    what: object,
    notes: list[str],
    census: Census,
    box: Box | None = None,
    periodic: Periodic = "auto",
) -> Particles:
    """`what` names the frames in messages, and `notes` may grow as they are read."""
    kept: list[Frame] = []
    count = 0
    for frame in frames:
        positions = np.asarray(frame.positions[census.add(frame.roster)], dtype=float)
        count += len(positions)
        check_count(count, what)
        if not np.isfinite(positions).all():
            raise InputError(f"Frame {len(kept)} of {what} holds NaN or infinity.")
        kept.append(replace(frame, positions=positions, roster={}))
    fields = census.fields(notes) if kept else {}
    if not count:
        raise InputError(f"{what} holds no particles.")
    unit, *others = {frame.length_unit for frame in kept} - {None} or {None}
    if others:
        raise InputError(f"The frames of {what} differ in their unit of length.")
    placed, sides, boundaries = place(kept, box, periodic, what, notes)
    particles = Particles(
        placed,
        sides,
        periodic=boundaries,
        notes=tuple(dict.fromkeys(notes)),
        length_unit=unit,
        **fields,
    )
    # Molecules that the file declares are left for the caller to deal with.
    if (molecules := particles.molecules) is None or len(set(molecules[0])) == len(molecules[0]):
        refuse_rigid(particles, what)
    return particles

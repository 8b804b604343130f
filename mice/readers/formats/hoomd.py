"""HOOMD's GSD files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.frame import Frame
from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.frames.cells import hoomd_cell
from mice.readers.frames.topology import joined


def _molecules(snapshot: Any) -> np.ndarray | None:
    """The sets of particles that bonds, constraints or rigid bodies join."""
    body = np.asarray(snapshot.particles.body)
    members = np.flatnonzero((body >= 0) & (body < len(body)))
    groups = (snapshot.bonds.group, snapshot.constraints.group, np.c_[members, body[members]])
    pairs = np.concatenate([np.reshape(group, (-1, 2)) for group in groups]).astype(int)
    return joined(pairs, len(body)) if len(pairs) else None


def _frame(snapshot: Any) -> Frame:
    dim, particles = int(snapshot.configuration.dimensions), snapshot.particles
    cell = hoomd_cell(np.asarray(snapshot.configuration.box, dtype=float))[:dim, :dim]
    arrays = {"species": particles.typeid, "masses": particles.mass}
    arrays |= {"radii": particles.diameter, "orientations": particles.orientation[:, 0]}
    if particles.typeid.max(initial=0) < len(particles.types):
        arrays["name"] = np.array(particles.types)[particles.typeid]
    if (molecules := _molecules(snapshot)) is not None:
        arrays["molecules"] = molecules
    return Frame(particles.position[:, :dim], cell, -cell.sum(0) / 2, arrays=arrays)


def _read(path: Path, request: Request) -> Iterator[Record]:
    import gsd.hoomd

    with gsd.hoomd.open(str(path), "r") as trajectory:
        request.admit(len(trajectory), int(trajectory[0].particles.N) if len(trajectory) else 0)
        step = 0
        for index, snapshot in enumerate(trajectory):
            before, step = step, int(snapshot.configuration.step)
            # The library fills in whatever a frame lacks from the first.
            if step < before and not trajectory.file.chunk_exists(index, "particles/position"):
                request.drop(f"Frame {index} of {path}", "it has no positions of its own")
                step = before
            else:
                yield Record(partial(_frame, snapshot), step)


GSD = Format("GSD", rb"\xdf\x65\xdf\x65", ".gsd", _read, "", TOPOLOGY, rank=3, isolated=True)

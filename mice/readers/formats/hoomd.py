"""HOOMD's GSD files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.readers.frames.cells import cell_from
from mice.readers.frames.frame import Frame, Record

__all__ = ["read_gsd"]


def _molecules(snapshot: Any) -> np.ndarray | None:
    """The sets of particles that bonds, constraints or rigid bodies join."""
    body = np.asarray(snapshot.particles.body)
    members = np.flatnonzero((body >= 0) & (body < len(body)))
    groups = (snapshot.bonds.group, snapshot.constraints.group, np.c_[members, body[members]])
    pairs = np.concatenate([np.reshape(group, (-1, 2)) for group in groups]).astype(int)
    if not len(pairs):
        return None
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(body), len(body)))
    return csgraph.connected_components(graph, directed=False)[1]


def _frame(snapshot: Any) -> Frame:
    dim, particles = int(snapshot.configuration.dimensions), snapshot.particles
    cell = cell_from(snapshot.configuration.box)[:dim, :dim]
    roster = {"species": particles.typeid, "masses": particles.mass}
    if particles.typeid.max(initial=0) < len(particles.types):
        roster["name"] = np.array(particles.types)[particles.typeid]
    if (molecules := _molecules(snapshot)) is not None:
        roster["molecules"] = molecules
    return Frame(particles.position[:, :dim], cell, -cell.sum(0) / 2, roster=roster)


def read_gsd(path: Path) -> Iterator[Record]:
    import gsd.hoomd

    with gsd.hoomd.open(str(path), "r") as trajectory:
        for snapshot in trajectory:
            step = int(snapshot.configuration.step)
            yield Record(partial(_frame, snapshot), step, len(trajectory))

"""A particle as a rigid body: a molecule of several sites, or a free atom.

A frame of molecules has them whole and one after another. Its arrays `molecules` and `kinds` give
each site's molecule, counted from 0, and the kind of that. A frame of atoms has neither.
"""

from dataclasses import dataclass, replace

import numpy as np

from mice.frame import Frame

INERTIA = 1.5
"""The law of the positions does not depend on inertia, so each molecule is a spherical top of unit
mass, with this times its sites' mean |offset|². It then turns about as briskly as it moves."""


@dataclass(frozen=True, eq=False)
class Molecule:
    """One kind of molecule."""

    name: str
    species: np.ndarray  # Of each site.
    shape: np.ndarray  # The sites' mean offsets from their centre, (sites, 3).
    symmetry: int  # The number of rotations that map it onto itself.
    covariance: np.ndarray  # Of the offsets about that shape, (3 × sites, 3 × sites).
    flexibility: float  # The largest spread of a distance between its sites, over a bond's length.
    flexes: bool  # Whether its shape varies by more than the file's rounding explains.

    def scaled(self, factor: float) -> "Molecule":
        return replace(self, shape=self.shape * factor, covariance=self.covariance * factor**2)


def is_molecular(frame: Frame) -> bool:
    return "molecules" in frame.arrays


def bodies_of(frame: Frame) -> np.ndarray:
    """The particle that each site belongs to."""
    return frame.arrays.get("molecules", np.arange(len(frame), dtype=np.int32))


def particle_count(frame: Frame) -> int:
    return int(frame.arrays["molecules"][-1]) + 1 if is_molecular(frame) else len(frame)


def summed(values: np.ndarray, bodies: np.ndarray) -> np.ndarray:
    """Over each run of sites of one particle."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(bodies, prepend=-1)))


def averaged(values: np.ndarray, bodies: np.ndarray) -> np.ndarray:
    return (summed(values, bodies).T / summed(np.ones(len(bodies)), bodies)).T


def centres_of(frame: Frame) -> Frame:
    """A frame with one point for each particle, whose species is its kind."""
    if not is_molecular(frame):
        return frame
    bodies = bodies_of(frame)
    kinds = averaged(frame.arrays["kinds"], bodies).round().astype(np.int32)
    return replace(frame, positions=averaged(frame.positions, bodies), arrays={"species": kinds})


def offsets_of(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """For each site: its offset from its particle's centre, and that particle's inertia."""
    if not is_molecular(frame):
        return np.zeros_like(frame.positions), np.ones(len(frame))
    bodies = bodies_of(frame)
    offsets = frame.positions - averaged(frame.positions, bodies)[bodies]
    inertia = INERTIA * averaged(np.square(offsets).sum(1), bodies)
    return offsets, np.where(inertia > 0, inertia, 1)[bodies]


def resultants(frame: Frame, sites: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """From forces (sites, 3, ...) on whole molecules, each one's force and its torque over the root
    of its inertia, (molecules, 6, ...). Those on atoms stay as they are."""
    if not is_molecular(frame):
        return forces
    offsets, inertia = offsets_of(frame)
    levers = (offsets / np.sqrt(inertia)[:, None])[sites].reshape(-1, 3, *[1] * (forces.ndim - 2))
    both = np.concatenate([forces, np.cross(levers, forces, axis=1)], axis=1)
    return summed(both, bodies_of(frame)[sites])


def strained(frame: Frame, cell: np.ndarray) -> Frame:
    """In another cell. Molecules move with their centres, and keep their shapes."""
    offsets, moved = offsets_of(frame)[0], frame.in_cell(cell)
    return replace(moved, positions=moved.positions - offsets_of(moved)[0] + offsets)

"""A potential and springs in a periodic cell, as a force kernel for the integrators."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mice.dynamics.pairs import Listed, force_table, pair_energies, pair_forces
from mice.dynamics.potential import STEPS, Potential
from mice.dynamics.triplets import triplet_forces, triplet_room
from mice.frame import Frame
from mice.kernels import inline
from mice.particles.bodies import INERTIA, bodies_of, is_molecular
from mice.particles.neighbours import build_grid, grid_of, neighbour_list

SKIN, TRAVEL = 0.3, 0.45
"""Lists reach the first beyond the cut-off, and last until the fastest particle has moved by the
second. The rare pair that slips in meanwhile is at the cut-off, where energy and force vanish.
Triplets change faster there, so with them a list lasts for the first distance alone."""

MARGIN = SKIN + 2 * TRAVEL  # No listed pair is further beyond the cut-off.
LONGEST_STEP = 0.025


class Springs(NamedTuple):
    """The energy Σ ½ k |x − site|², with a stiffness k for each particle."""

    sites: np.ndarray
    stiffness: np.ndarray


class Tethers(NamedTuple):
    """The energy Σ ½ k (|x − site| − slack)² of particles that stray further than their slack."""

    sites: np.ndarray = np.empty((0, 3))
    stiffness: np.ndarray = np.empty(0)
    slack: np.ndarray = np.empty(0)


NO_TETHERS = Tethers()


class Lists(NamedTuple):
    """Neighbour lists, which hold until some particle has moved by `travel`; 0 after a collapse."""

    positions: np.ndarray  # The particles' own, which follow them.
    origins: np.ndarray  # Where each of the lists' points was,
    owner: np.ndarray  # and the particle behind it.
    pairs: Listed  # A half list,
    bonds: Listed  # and a full one for the triplets.
    travel: float
    forces: np.ndarray  # Room for those of the points,
    energies: np.ndarray  # for those of the particles,
    room: tuple  # and for the triplets.


class ForceField(NamedTuple):
    """The forces of `potential`, of `strength` times the springs, and of any tethers. What it
    observes is the energy per particle of `measured`, less that of the springs."""

    potential: Potential
    table: np.ndarray
    measured: Potential
    springs: Springs
    strength: float
    species: np.ndarray
    box: tuple[np.ndarray, np.ndarray, np.ndarray]
    bodies: np.ndarray
    tethers: Tethers

    def listed(self, positions: np.ndarray) -> Lists:
        potential, everyone = self.potential, np.arange(len(positions))
        reach, triplets = potential.cutoff + SKIN, potential.weights.size > 0
        grid = build_grid(positions, self.box, self.bodies, reach)
        pairs = neighbour_list(grid, everyone, reach, True)
        centres = everyone if triplets else everyone[:0]
        bonds = neighbour_list(grid, centres, potential.bond_cutoff + SKIN, False)
        kinds, points = self.species.take(grid.owner), np.empty((len(grid.owner), 4), np.float32)
        points[:, 3] = np.sqrt(kinds, dtype=np.float32) * (potential.cutoff + MARGIN)
        most = 12 * len(positions) ** 2 / (self.bodies[-1] + 1) * reach ** self.box[2].sum()
        travel = 0.0 if len(pairs[1]) > most else SKIN if triplets else TRAVEL
        half, full = (Listed(points, kinds, grid.home, *each) for each in (pairs, bonds))
        room = np.empty_like(points), np.empty(len(positions)), triplet_room(potential)
        return Lists(positions, grid.points, grid.owner, half, full, travel, *room)

    def push(self, lists: Lists, moved: np.ndarray, out: np.ndarray) -> None:
        """Fills in the forces, once the particles have `moved` so far since they were listed."""
        forces, owner, positions = lists.forces, lists.owner, lists.positions
        sites, stiffness = self.springs
        _place(lists, moved)
        pair_forces(self.table, self.potential.cutoff + MARGIN, lists.pairs, forces)
        if self.potential.weights.size:
            triplet_forces(self.potential, lists.bonds, lists.room, forces, lists.energies)
        for i in range(len(out)):
            for a in range(3):
                out[i, a] = self.strength * stiffness[i] * (sites[i, a] - positions[i, a])
        sites, stiffness, slack = self.tethers
        for i in range(len(slack)):
            x, y = sites[i, 0] - positions[i, 0], sites[i, 1] - positions[i, 1]
            z = sites[i, 2] - positions[i, 2]
            if x * x + y * y + z * z > slack[i] ** 2:
                size = stiffness[i] * (1 - slack[i] / math.sqrt(x * x + y * y + z * z))
                for a, part in enumerate((x, y, z)):
                    out[i, a] += size * part
        for n in range(len(forces)):
            for a in range(3):
                out[np.uint32(owner[n]), a] += forces[n, a]

    def observe(self, lists: Lists, positions: np.ndarray, moved: np.ndarray) -> float:
        sites, stiffness = self.springs
        _place(lists, moved)
        pair_energies(self.measured, lists.pairs, lists.energies)
        if self.potential.weights.size:
            triplet_forces(self.measured, lists.bonds, lists.room, lists.forces, lists.energies)
        energy = 0.0
        for i in range(len(positions)):
            energy += lists.energies[i]
            for a in range(3):
                energy -= stiffness[i] * (positions[i, a] - sites[i, a]) ** 2 / 2
        return energy / (self.bodies[-1] + 1)


@inline
def _place(lists: Lists, moved: np.ndarray) -> None:
    """Moves the points, and clears their forces."""
    points, listed, owner = lists.pairs.points, lists.origins, lists.owner
    for n in range(len(points)):
        for a in range(3):
            points[n, a] = listed[n, a] + moved[np.uint32(owner[n]), a]
        for a in range(4):
            lists.forces[n, a] = 0


def force_field(
    frame: Frame,
    potential: Potential,
    measured: Potential | None = None,
    springs: Springs | None = None,
    strength: float = 0.0,
    tethers: Tethers = NO_TETHERS,
    table: np.ndarray | None = None,
) -> ForceField:
    """For the particles and the cell of this frame. `table` is that of an earlier one."""
    table = force_table(potential, potential.cutoff + MARGIN) if table is None else table
    springs = springs or Springs(frame.positions.copy(), np.zeros(len(frame)))
    box, species = (frame.cell, np.linalg.inv(frame.cell), frame.periodic), frame.species
    energies = potential, table, measured or potential, springs, strength
    return ForceField(*energies, species.astype(np.uint8), box, bodies_of(frame), tethers)


def forces_on(potential: Potential, frames: Iterable[Frame]) -> Iterator[np.ndarray]:
    """−∇U of each frame, (sites, 3)."""
    table = None
    for frame in frames:
        field = force_field(frame, potential, table=table)
        table = field.table
        yield forces_after(field, field.listed(frame.positions), np.zeros((len(frame), 3)))


def forces_after(field: ForceField, lists: Lists, moved: np.ndarray) -> np.ndarray:
    """−∇U once the particles have `moved`. For Python, in which `push` would not be compiled."""
    potential = field.potential
    lists.pairs.points[:, :3], lists.forces[:] = lists.origins + moved.take(lists.owner, 0), 0
    pair_forces(field.table, potential.cutoff + MARGIN, lists.pairs, lists.forces)
    if potential.weights.size:
        triplet_forces(potential, lists.bonds, lists.room, lists.forces, lists.energies)
    return np.stack([np.bincount(lists.owner, each) for each in lists.forces.T[:3]], 1)


def time_step(frame: Frame, potential: Potential, curvature: float) -> float:
    """Short enough for the mean `curvature` of U along a coordinate, and for the force and the
    curvature of the hardest collision that is at all common, which climbs 4 kT. A site of a
    molecule recoils as if it were lighter, since the molecule also turns."""
    energies, r = potential.energies[..., 0], np.linspace(0, potential.cutoff, STEPS + 1)
    reached, forces = energies <= energies.min(-1, keepdims=True) + 4, potential.forces[..., 0] * r
    hardest = float(np.abs(forces * reached).max())
    stiffest = float(((forces[..., :-16] - forces[..., 16:]) * reached[..., :-16]).max() / r[16])
    rates = hardest / 0.9, math.sqrt(max(stiffest, 0)) / 0.35, math.sqrt(max(curvature, 0)) / 0.2
    lightness = math.sqrt(1 + 1 / INERTIA) if is_molecular(frame) else 1
    return 1 / max(1 / LONGEST_STEP, lightness * max(rates[:2]), rates[2])


def particle_energies(potential: Potential, frame: Frame, centres: np.ndarray) -> np.ndarray:
    """Of these particles: half of each of their pairs, and the triplets about them."""
    grid = grid_of(frame, potential.cutoff)
    points = (grid.points, frame.species.astype(np.uint8)[grid.owner], grid.home[centres])
    pairs = Listed(*points, *neighbour_list(grid, centres, potential.cutoff, False))
    pair_energies(potential, pairs, energies := np.empty(len(centres)))
    energies /= 2
    if potential.weights.size:
        bonds = Listed(*points, *neighbour_list(grid, centres, potential.bond_cutoff, False))
        triplet_forces(potential, bonds, triplet_room(potential), 0 * grid.points, energies)
    return energies

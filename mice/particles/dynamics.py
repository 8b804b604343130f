"""Langevin dynamics at unit temperature and mass, by the BAOAB splitting."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mice.kernels import bits, kernel, stream
from mice.particles.frames import Frame
from mice.particles.neighbours import build_grid, neighbour_list
from mice.particles.potential import (
    STEPS,
    Potential,
    force_table,
    pair_energies,
    pair_forces,
    triplet_forces,
)
from mice.threads import stop_if_cancelled

SKIN, TRAVEL = 0.3, 0.45
"""Lists reach the first beyond the cut-off, and last until the fastest particle has moved by the
second. The rare pair that slips in meanwhile is at the cut-off, where energy and force vanish.
Triplets change faster there, so with them a list lasts for the first distance alone."""

MARGIN = SKIN + 2 * TRAVEL
"""No listed pair is further beyond the cut-off."""

FRICTION = 0.04
"""Per step."""

STRIDE = 10
"""Steps between measurements."""

LONGEST_STEP = 0.025
UPDATES_PER_CALL = 300_000


class Springs(NamedTuple):
    """The energy Σ ½ k |x − site|², with a stiffness k for each particle."""

    sites: np.ndarray
    stiffness: np.ndarray


def time_step(potential: Potential, curvature: float) -> float:
    """Short enough for the mean `curvature` of U along a coordinate, and for the force and the
    curvature of the hardest collision that is at all common, which climbs 4 kT."""
    energies, r = potential.energies[..., 0], np.linspace(0, potential.cutoff, STEPS + 1)
    reached, forces = energies <= energies.min(-1, keepdims=True) + 4, potential.forces[..., 0] * r
    hardest = float(np.abs(forces * reached).max())
    stiffest = float(((forces[..., :-16] - forces[..., 16:]) * reached[..., :-16]).max() / r[16])
    rates = hardest / 0.9, math.sqrt(max(stiffest, 0)) / 0.35, math.sqrt(max(curvature, 0)) / 0.2
    return 1 / max(1 / LONGEST_STEP, *rates)


class Langevin:
    """One trajectory, whose centre of mass is held. It depends on its start and generator alone."""

    def __init__(self, start: Frame, dim: int, generator: np.random.Generator) -> None:
        self.frame = replace(start, positions=start.positions.copy())
        self.dim, self.rng = dim, stream(generator)
        self.velocities = generator.standard_normal((len(start), 3)) * (np.arange(3) < dim)

    def snapshot(self) -> Frame:
        return replace(self.frame, positions=self.frame.positions.copy())

    def run(
        self,
        potential: Potential,
        step: float,
        steps: int,
        measured: Potential | None = None,
        springs: Springs | None = None,
        hold: float = 0.0,
    ) -> np.ndarray:
        """Move under the potential and `hold` times the springs.

        Returns, every STRIDE steps, the energy per particle of `measured` less that of the springs.
        It is NaN once the particles have collapsed or flown apart.
        """
        frame, count = self.frame, max(1, steps // STRIDE)
        springs = springs or Springs(frame.positions, np.zeros(len(frame)))
        chunk, energies = max(1, UPDATES_PER_CALL // STRIDE // len(frame)), np.full(count, np.nan)
        box = (frame.cell, np.linalg.inv(frame.cell), frame.periodic)
        state = (frame.positions, self.velocities, frame.species.astype(np.uint8), self.rng)
        model = (
            potential,
            force_table(potential, potential.cutoff + MARGIN),
            measured or potential,
        )
        for first in range(0, count, chunk):
            stop_if_cancelled()
            part = energies[first : first + chunk]
            _advance(state, box, model, springs, hold, step, self.dim, part)
            if np.isnan(part[-1]):
                break
        return energies


@kernel
def _advance(
    state: tuple[np.ndarray, ...],
    box: tuple[np.ndarray, np.ndarray, np.ndarray],
    model: tuple[Potential, np.ndarray, Potential],
    springs: Springs,
    hold: float,
    step: float,
    dim: int,
    energies: np.ndarray,
) -> None:
    (positions, velocities, species, rng), (potential, table, measured) = state, model
    reach = potential.cutoff + MARGIN
    count, triplets, done = len(positions), potential.weights.size > 0, 0
    half, full = np.bool_(True), np.bool_(False)  # Literals would each be compiled anew.
    everyone, total = np.arange(count), np.empty((count, 3))
    while True:
        grid = build_grid(positions, *box, potential.cutoff + SKIN)
        listed, owner, home = grid.points, grid.owner, grid.home
        starts, found = neighbour_list(grid, everyone, potential.cutoff + SKIN, half)
        near = neighbour_list(grid, everyone[: count * triplets], potential.arm + SKIN, full)
        if len(found) > 12 * count * (potential.cutoff + SKIN) ** dim:
            return
        kinds, points = species[owner], np.empty((len(owner), 4), np.float32)
        for n in range(len(points)):
            points[n, 3] = math.sqrt(kinds[n]) * reach
        forces, moved, furthest = np.empty_like(points), np.zeros((count, 3), np.float32), 0.0
        while furthest < (SKIN if triplets else TRAVEL) ** 2:
            forces.fill(0)
            for n in range(len(points)):
                for a in range(3):
                    points[n, a] = listed[n, a] + moved[np.uint32(owner[n]), a]
            if done and done % STRIDE == 0:
                energy = pair_energies(measured, points, kinds, home, starts, found).sum()
                if triplets:
                    energy += triplet_forces(measured, points, kinds, home, *near, forces).sum()
                    forces.fill(0)
                for i in range(count):
                    for a in range(3):
                        energy -= (
                            springs.stiffness[i] * (positions[i, a] - springs.sites[i, a]) ** 2 / 2
                        )
                energies[done // STRIDE - 1] = energy / count
                if done == STRIDE * len(energies):
                    return
            pair_forces(table, reach, points, kinds, home, starts, found, forces)
            if triplets:
                triplet_forces(potential, points, kinds, home, *near, forces)
            for i in range(count):
                for a in range(3):
                    total[i, a] = (
                        hold * springs.stiffness[i] * (springs.sites[i, a] - positions[i, a])
                    )
            for n in range(len(points)):
                for a in range(3):
                    total[np.uint32(owner[n]), a] += forces[n, a]
            furthest, done = _move(positions, velocities, total, moved, step, dim, rng), done + 1
            if not furthest < 100:
                return


@kernel
def _move(
    positions: np.ndarray,
    velocities: np.ndarray,
    forces: np.ndarray,
    moved: np.ndarray,
    step: float,
    dim: int,
    rng: np.ndarray,
) -> float:
    """A kick, and a drift that is half before and half after the noise. `forces` is overwritten.

    The noise is uniform, which so weak a friction sums to a Gaussian. Returns the largest square
    in `moved`.
    """
    count, keep = len(positions), math.exp(-FRICTION)
    spread = math.sqrt(12 * (1 - keep**2)) / 2**21
    drift, speed = np.zeros(3), np.zeros(3)
    for i in range(count):
        random = np.int64(bits(rng) >> np.uint64(1))
        for a in range(dim):
            before = velocities[i, a] + step * forces[i, a]
            after = keep * before + spread * ((random >> 21 * a & 2**21 - 1) - 2**20 + 0.5)
            velocities[i, a], forces[i, a] = after, step * (before + after) / 2
            drift[a] += forces[i, a] / count
            speed[a] += after / count
    if not abs(drift.sum()) < 100:
        return math.inf
    furthest = 0.0
    for i in range(count):
        square = 0.0
        for a in range(dim):
            velocities[i, a] -= speed[a]
            positions[i, a] += forces[i, a] - drift[a]
            moved[i, a] += forces[i, a] - drift[a]
            square += moved[i, a] ** 2
        furthest = max(furthest, square)
    return furthest


def particle_energies(potential: Potential, frame: Frame, centres: np.ndarray) -> np.ndarray:
    """Of these particles: half of each of their pairs, and the triplets about them."""
    grid = frame.grid(potential.cutoff)
    points = (grid.points, frame.species.astype(np.uint8)[grid.owner], grid.home[centres])
    energies = (
        pair_energies(potential, *points, *neighbour_list(grid, centres, potential.cutoff, False))
        / 2
    )
    if potential.weights.size:
        near = neighbour_list(grid, centres, potential.arm, False)
        energies += triplet_forces(potential, *points, *near, np.zeros_like(grid.points))
    return energies

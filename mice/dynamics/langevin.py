"""Langevin dynamics of free atoms and of rigid molecules, at unit temperature and mass, by the
BAOAB splitting. It knows no potential."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mice.frame import Frame
from mice.kernels import bits, inline, kernel, leaf, method, stream
from mice.particles.bodies import bodies_of, centres_of, is_molecular, offsets_of
from mice.threads import stop_if_cancelled

STRIDE = 10  # Steps between measurements.
UPDATES_PER_CALL = 3_000_000
FRICTION = 0.04  # Per step.
KEEP = math.exp(-FRICTION)
SPREAD = math.sqrt(12 * (1 - KEEP**2)) / 2**21

method("push", **leaf.keywords)
method("observe", **leaf.keywords)
method("move")


@inline
def _stirred(velocity: float, random: int, axis: int) -> float:
    """After the friction and the noise, which is uniform. So weak a friction makes it Gaussian."""
    return KEEP * velocity + SPREAD * ((random >> 21 * axis & 2**21 - 1) - 2**20 + 0.5)


class Atoms(NamedTuple):
    """The state of free particles, whose centre of mass is held."""

    positions: np.ndarray
    velocities: np.ndarray
    dim: int
    rng: np.ndarray

    def move(self, forces: np.ndarray, moved: np.ndarray, step: float) -> float:
        """A kick, and a drift half before and half after the noise. `forces` is overwritten.

        Returns the largest square in `moved`.
        """
        positions, velocities, dim, rng = self
        count, share = len(positions), 1 / len(positions)
        drift, speed = np.zeros(3), np.zeros(3)
        for i in range(count):
            random = np.int64(bits(rng) >> np.uint64(1))
            for a in range(dim):
                before = velocities[i, a] + step * forces[i, a]
                after = _stirred(before, random, a)
                velocities[i, a], forces[i, a] = after, step * (before + after) / 2
                drift[a] += forces[i, a] * share
                speed[a] += after * share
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


class Molecules(NamedTuple):
    """The state of spherical tops. Their angular velocities keep their direction between kicks."""

    positions: np.ndarray  # Of each site, as are the next two.
    offsets: np.ndarray
    body: np.ndarray
    centres: Atoms
    spins: np.ndarray  # Each molecule's angular velocity, times the root of its inertia.
    inertia: np.ndarray

    def move(self, forces: np.ndarray, moved: np.ndarray, step: float) -> float:
        positions, offsets, body, centres, spins, inertia = self
        total, turns = np.zeros_like(spins), np.zeros_like(spins)
        for n in range(len(body)):
            for a, (b, c) in enumerate(((1, 2), (2, 0), (0, 1))):
                total[body[n], a] += forces[n, a]
                turns[body[n], a] += offsets[n, b] * forces[n, c] - offsets[n, c] * forces[n, b]
        if centres.move(total, np.zeros(total.shape, np.float32), step) == math.inf:
            return math.inf
        for i in range(len(spins)):
            random, width = np.int64(bits(centres.rng) >> np.uint64(1)), inertia[i] ** -0.5
            for a in range(0 if centres.dim == 3 else 2, 3):
                before = spins[i, a] + step * turns[i, a] * width
                spins[i, a] = _stirred(before, random, a)
                turns[i, a] = step * width * (before + spins[i, a]) / 4
        furthest = 0.0
        for n in range(len(body)):
            # Cayley's rotation by 2 arctan |t| about t, which keeps the shape to rounding.
            (p, q, r), (x, y, z) = turns[body[n]], offsets[n]
            u, v, w = q * z - r * y, r * x - p * z, p * y - q * x
            scale, square = 2 / (1 + p * p + q * q + r * r), 0.0
            for a, change in enumerate((u + q * w - r * v, v + r * u - p * w, w + p * v - q * u)):
                offsets[n, a] += scale * change
                place = centres.positions[body[n], a] + offsets[n, a]
                moved[n, a] += place - positions[n, a]
                positions[n, a], square = place, square + moved[n, a] ** 2
            furthest = max(furthest, square)
        return furthest


class Langevin:
    """A trajectory from thermal velocities, in which the `bodies` move the `frame`'s positions."""

    def __init__(self, start: Frame, dim: int, generator: np.random.Generator) -> None:
        self.frame = frame = replace(start, positions=start.positions.copy())
        centres, rng = centres_of(frame).positions, stream(generator)
        velocities = generator.standard_normal(centres.shape) * (np.arange(3) < dim)
        atoms = Atoms(centres, velocities, dim, rng)
        self.bodies: Atoms | Molecules = atoms
        if is_molecular(frame):
            (offsets, inertia), body = offsets_of(frame), bodies_of(frame)
            turns = np.arange(3) >= (0 if dim == 3 else 2)
            spins = generator.standard_normal(centres.shape) * turns
            inertia = inertia[np.unique(body, return_index=True)[1]]
            self.bodies = Molecules(frame.positions, offsets, body, atoms, spins, inertia)

    def run(self, field: Any, step: float, steps: int) -> np.ndarray:
        """Move under a NamedTuple with the `listed`, `push` and `observe` of `ForceField`.

        Returns what it observes every STRIDE steps: NaN once the particles have collapsed or flown
        apart.
        """
        observed, done = np.full(max(1, steps // STRIDE), np.nan), 0
        shape = self.frame.positions.shape
        while done >= 0 and (lists := field.listed(self.bodies.positions)).travel:
            stop_if_cancelled()
            room = np.empty(shape), np.zeros(shape, np.float32), observed
            done = _advance(self.bodies, field, lists, room, step, done)
        return observed


@partial(kernel, _nrt=False)
def _advance(bodies: Any, field: Any, lists: Any, room: tuple, step: float, done: int) -> int:
    """For as long as the lists hold. Returns the steps done by then, or −1 at the end."""
    forces, moved, observed = room
    furthest, pause = 0.0, done + 1 + UPDATES_PER_CALL // len(moved)
    while furthest < lists.travel**2 and done < pause:
        if done and done % STRIDE == 0:
            observed[done // STRIDE - 1] = field.observe(lists, bodies.positions, moved)
            if done == STRIDE * len(observed):
                return -1
        field.push(lists, moved, forces)
        furthest, done = bodies.move(forces, moved, step), done + 1
    return done if furthest < 100 else -1

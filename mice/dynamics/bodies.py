"""One step of BAOAB, at unit temperature and mass, for free atoms and for rigid molecules."""

import math
from typing import NamedTuple

import numpy as np

from mice.frame import Frame
from mice.kernels import bits, inline, kernel, stream
from mice.particles.bodies import bodies_of, centres_of, is_molecular, offsets_of

FRICTION = 0.04
"""Per step."""

KEEP = math.exp(-FRICTION)
SPREAD = math.sqrt(12 * (1 - KEEP**2)) / 2**21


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

    @kernel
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
    """The state of spherical tops. Their angular velocities keep their direction between kicks.

    Attributes:
        positions, offsets, body: Of each site.
        spins, inertia: Of each molecule. A spin is its angular velocity times √inertia.
    """

    positions: np.ndarray
    offsets: np.ndarray
    body: np.ndarray
    centres: Atoms
    spins: np.ndarray
    inertia: np.ndarray

    @kernel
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


def bodies_from(frame: Frame, dim: int, generator: np.random.Generator) -> Atoms | Molecules:
    """With thermal velocities. They move the frame's own positions."""
    centres, rng = centres_of(frame).positions, stream(generator)
    velocities = generator.standard_normal(centres.shape) * (np.arange(3) < dim)
    atoms = Atoms(centres, velocities, dim, rng)
    if not is_molecular(frame):
        return atoms
    (offsets, inertia), body = offsets_of(frame), bodies_of(frame)
    spins = generator.standard_normal(centres.shape) * (np.arange(3) >= (0 if dim == 3 else 2))
    first = np.unique(body, return_index=True)[1]
    return Molecules(frame.positions, offsets, body, atoms, spins, inertia[first])

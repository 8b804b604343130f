"""The energies and forces of tabulated pairs."""

from typing import NamedTuple

import numpy as np

from mice.dynamics.potential import STEPS, Potential
from mice.dynamics.simd import push_apart
from mice.kernels import leaf

SQUARES = 16384  # Steps of the table in r².


class Listed(NamedTuple):
    """A grid's points and their species, and each centre's own point and its run of `found`."""

    points: np.ndarray
    kinds: np.ndarray
    home: np.ndarray
    starts: np.ndarray
    found: np.ndarray


def force_table(potential: Potential, reach: float) -> np.ndarray:
    """−u'(r)/r at even steps of r² up to reach², (species, species × SQUARES).

    They are so fine that the nearest serves, with no square root.
    """
    place = np.sqrt((np.arange(SQUARES) + 0.5) / SQUARES) * reach * STEPS / potential.cutoff
    rest, step = np.modf(np.minimum(place, STEPS).astype(np.float32))
    value, rise = (potential.forces[..., k].take(step.astype(int), -1) for k in (0, 1))
    return (value + rest * rise).reshape(len(value), -1)


@leaf
def pair_forces(table: np.ndarray, reach: float, listed: Listed, forces: np.ndarray) -> None:
    """Adds the forces of a half list, whose pairs lie within the table's reach, to `forces`.

    A point has a fourth coordinate, √species × reach, which leads to its part of the table.
    """
    points, kinds, home, starts, found = listed
    scale = SQUARES / reach**2
    for i in range(len(home)):
        own, others = home[i], found[starts[i] : starts[i + 1]]
        row = table[kinds[own]]
        push_apart(points, forces, row, scale, own, others)  # type: ignore[call-arg]


@leaf
def pair_energies(potential: Potential, listed: Listed, energies: np.ndarray) -> None:
    """Fills in the sum over each centre's run of the list."""
    points, kinds, home, starts, found = listed
    scale, last = np.float32(STEPS / potential.cutoff), np.float32(STEPS)
    for i in range(len(home)):
        own, total = np.uint32(home[i]), np.float32(0)
        x, y, z = points[own, 0], points[own, 1], points[own, 2]
        table = potential.energies[kinds[own]]
        for k in range(starts[i], starts[i + 1]):
            n = found[np.uint64(k)]
            dx, dy, dz = x - points[n, 0], y - points[n, 1], z - points[n, 2]
            place = min(np.sqrt(dx * dx + dy * dy + dz * dz) * scale, last)
            step = np.uint32(place)
            rest = place - np.float32(step)
            total += table[kinds[n], step, 0] + table[kinds[n], step, 1] * rest
        energies[i] = total

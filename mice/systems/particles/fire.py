"""Energy minimisation of harmonic disks by FIRE, the fast inertial relaxation engine."""

import math
from typing import NamedTuple

import numpy as np

from mice.kernels import kernel, summing_kernel
from mice.systems.particles.soft import compute_forces, find_pairs
from mice.threads import stop_if_cancelled

NEGLIGIBLE_ENERGY = 1e-13
"""Per particle. A packing compressed by only 1e-6 beyond jamming has about this much."""

_BALANCE = 1e-4  # The net forces over the contact forces, in root mean square.
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.7  # The stiffest mode turns unstable near 0.8.
_FIRST_MIXING = 0.01  # The usual 0.1 damps the soft modes near jamming, and takes twice as long.
_PATIENCE = 5  # Downhill steps before the step grows.
_UPDATES_PER_CALL = 2 * 10**6


class Minimum(NamedTuple):
    """Where a quench ended. `energy` is per particle, and the positions are not wrapped."""

    positions: np.ndarray
    energy: float
    converged: bool


def quench(positions: np.ndarray, diameters: np.ndarray, box: float, iterations: int) -> Minimum:
    """Descend until the energy is negligible, the forces balance, or the iterations run out."""
    positions = positions.copy()
    velocities = np.zeros_like(positions)
    controls = (_FIRST_STEP, _FIRST_MIXING, 0)
    chunk = max(100, _UPDATES_PER_CALL // len(positions))
    done, energy, converged = 0, math.inf, False
    while done < iterations and not converged:
        stop_if_cancelled()
        # Disks travel far at first. Later a thin skin leaves little but contacts in the list.
        skin, steps = (0.4, 200) if done == 0 else (0.1, chunk)
        steps = min(steps, iterations - done)
        energy, converged, controls = _descend(
            positions, velocities, diameters, box, skin, controls, steps
        )
        done += steps
    return Minimum(positions, energy / len(positions), converged)


@kernel
def _descend(
    positions: np.ndarray,
    velocities: np.ndarray,
    diameters: np.ndarray,
    box: float,
    skin: float,
    controls: tuple[float, float, int],
    iterations: int,
) -> tuple[float, bool, tuple[float, float, int]]:
    """Newtonian motion that is steered along the force, and halted whenever it goes uphill."""
    step, mixing, downhill = controls
    forces = np.empty_like(positions)
    x, v, f = positions.reshape(-1), velocities.reshape(-1), forces.reshape(-1)
    pairs, listed = find_pairs(positions, diameters, box, skin), x.copy()
    for _ in range(iterations):
        energy = compute_forces(positions, pairs, forces)
        power, force_squared, speed_squared = _products(v, f)
        if energy < NEGLIGIBLE_ENERGY * len(positions) or force_squared < 2 * energy * _BALANCE**2:
            return energy, True, (step, mixing, downhill)
        if power >= 0:
            downhill += 1
            if downhill > _PATIENCE:
                step, mixing = min(1.1 * step, _LONGEST_STEP), 0.99 * mixing
            keep, push = 1 - mixing, step + mixing * math.sqrt(speed_squared / force_squared)
        else:
            step, mixing, downhill = max(step / 2, 0.01), _FIRST_MIXING, 0
            keep, push = 0.0, step
        if _move(x, v, f, keep, push, step, listed, skin):
            pairs, listed = find_pairs(positions, diameters, box, skin), x.copy()
    return compute_forces(positions, pairs, forces), False, (step, mixing, downhill)


@summing_kernel
def _products(v: np.ndarray, f: np.ndarray) -> tuple[float, float, float]:
    power = force_squared = speed_squared = 0.0
    for k in range(len(v)):
        power += f[k] * v[k]
        force_squared += f[k] * f[k]
        speed_squared += v[k] * v[k]
    return power, force_squared, speed_squared


@kernel
def _move(
    x: np.ndarray,
    v: np.ndarray,
    f: np.ndarray,
    keep: float,
    push: float,
    step: float,
    listed: np.ndarray,
    skin: float,
) -> bool:
    """Take a step. Returns whether a disk may be half a skin from where it was listed."""
    stale = False
    for k in range(len(x)):
        v[k] = keep * v[k] + push * f[k]
        x[k] += step * v[k]
        stale |= abs(x[k] - listed[k]) > skin / math.sqrt(8)
    return stale

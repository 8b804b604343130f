"""The curvatures of a model, weighted by mass, from which its vibrations' frequencies follow."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mice.dynamics.forcefield import force_field, forces_after, forces_on
from mice.dynamics.potential import Potential
from mice.frame import Frame
from mice.particles.bodies import bodies_of, summed

FRAMES, COORDINATES, ORDER, NUDGE = 8, 6000, 8, 0.015
"""The Hessian is the mean over so many frames. Its probes have so many coordinates in all, each
gives so many nodes, and they move a particle by this many spacings."""


def mean_curvature(potential: Potential, frames: list[Frame], masses: np.ndarray) -> float:
    """Σ ∂²U/∂q² per particle, over its translations and rotations in mass-weighted coordinates q.

    By parts, that is the mean of F²/M + τ·I⁻¹τ.
    """
    means = []
    for frame, forces in zip(frames, forces_on(potential, frames), strict=True):
        bodies, mass = bodies_of(frame), masses[frame.species][:, None]
        whole = summed(mass, bodies)
        levers = frame.positions - (summed(mass * frame.positions, bodies) / whole)[bodies]
        second = summed(mass[..., None] * levers[:, :, None] * levers[:, None], bodies)
        inertia = second.trace(axis1=1, axis2=2)[:, None, None] * np.eye(3) - second
        torques = summed(np.cross(levers, forces), bodies)
        # Nothing turns about an axis with no inertia, so a little there changes nothing.
        spins = np.linalg.solve(inertia + 1e-6 * whole[..., None] * np.eye(3), torques[..., None])
        both = np.square(summed(forces, bodies)) / whole + torques * spins[..., 0]
        means.append(both.sum(1).mean())
    return float(np.mean(means))


def _hessian(potential: Potential, frames: list[Frame]) -> Callable[..., np.ndarray]:
    """Multiplies moves (atoms, 3) of a typical length by the frames' mean Hessian."""
    field = force_field(frames[0], potential)
    lists = [field.listed(frame.positions) for frame in frames]

    def times(moves: np.ndarray, length: float) -> np.ndarray:
        moved = (NUDGE / length * moves).astype(np.float32)
        pulls = [forces_after(field, e, -moved) - forces_after(field, e, moved) for e in lists]
        return np.mean(pulls, axis=0) * length / (2 * NUDGE)

    return times


def spectrum(
    potential: Potential, frames: list[Frame], masses: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues of the mean Hessian of atoms, and how many modes per atom each stands for.

    They are the nodes and weights of Lanczos's quadrature, from random probes.
    """
    rng, roots = np.random.default_rng(0), np.sqrt(masses[frames[0].species])[:, None]
    times = _hessian(potential, frames[:: max(1, len(frames) // FRAMES)][:FRAMES])

    def hessian_times(vector: np.ndarray) -> np.ndarray:
        moves = vector.reshape(-1, 3) / roots
        return (times(moves, math.sqrt(np.square(moves).sum(1).mean())) / roots).ravel()

    nodes, weights = [], []
    for _ in range(math.ceil(COORDINATES / dim / len(roots))):
        vector = (rng.choice([-1.0, 1.0], (len(roots), 3)) * (np.arange(3) < dim)).ravel()
        basis, images = np.empty((0, len(vector))), []
        for _ in range(ORDER):
            vector = vector - basis.T @ (basis @ vector)
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            images.append(vector := hessian_times(basis[-1]))
        projected = basis @ np.transpose(images)
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
        nodes.append(values.clip(0))
        weights.append(vectors[0] ** 2)
    return np.ravel(nodes), dim * np.ravel(weights) / len(weights)


def harmonic_shift(potential: Potential, frames: list[Frame], dim: int) -> float | None:
    """N times the bulk's entropy less the box's, from the model's force constants, if stable.

    The box has its own modes, and ½ d ln N for its centre of mass. The bulk has the mean over waves
    that gain a phase across the box, here a quarter turn either way along each axis.
    """
    count, cell = len(frames[0]), frames[0].cell
    needed = np.ceil(2 * potential.cutoff / frames[0].widths - 0.01)
    copies = np.where(np.arange(3) < dim, needed, 1)
    shifts, tiled = np.array(list(np.ndindex(*copies.astype(int)))) @ cell, []
    for frame in frames[:: max(1, 2 * len(frames) // FRAMES)][: FRAMES // 2]:
        repeated = frame.take(np.tile(np.arange(count), len(shifts)))
        positions = (shifts[:, None] + frame.positions).reshape(-1, 3)
        tiled.append(replace(repeated, positions=positions, cell=cell * copies[:, None]))
    times, size = _hessian(potential, tiled), len(tiled[0])
    units = (np.eye(1, 3 * size, 3 * i + a).reshape(-1, 3) for i, a in np.ndindex(count, dim))
    constants = np.reshape([times(unit, 1.0)[:, :dim] for unit in units], (count, dim, size, dim))
    sites = np.mean([frame.positions for frame in tiled], axis=0)
    apart = tiled[0].nearest_image(sites - sites[:count, None]) @ np.linalg.inv(cell)[:, :dim]

    def entropy(twist: tuple[float, ...], skipped: int) -> float:
        waves = constants * np.exp(2j * np.pi * apart @ twist)[:, None, :, None]
        matrix = waves.reshape(count * dim, -1, count * dim).sum(1)
        matrix = (matrix + matrix.conj().T) / 2 - drift
        values = np.linalg.eigvalsh(matrix.astype(np.complex64))[skipped:]
        return float(np.log(2 * np.pi * np.e / values).sum() / 2) if values[0] > 0 else math.nan

    # A shift of all the atoms costs nothing, as the noise of the differences would have it do.
    whole = constants.reshape(count, dim, -1, count, dim).sum(2)
    own = (whole.sum(2) + whole.sum(0).transpose(1, 2, 0)) / 2
    drift = block_diag(*(own + own.swapaxes(1, 2)) / 2)
    twists = itertools.product([0.25], *[(-0.25, 0.25)] * (dim - 1))
    bulk = np.mean([entropy(twist, 0) for twist in twists])
    shift = float(bulk - entropy((0,) * dim, dim) - dim / 2 * math.log(count))
    return shift if math.isfinite(shift) else None

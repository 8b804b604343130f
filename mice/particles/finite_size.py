"""What a periodic box lacks of the infinite system: the longest waves, judged from those it has."""

import itertools
import math

import numpy as np
from scipy.special import exp1

from mice.particles.frames import Frames
from mice.particles.lattice_sites import LatticeSites


def _waves(cell: np.ndarray, dim: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The orders n ≠ 0 of the cell's waves, shortest k first, and their k²."""
    orders = np.array(list(itertools.product(range(-reach, reach + 1), repeat=dim)))
    squares = np.square(2 * np.pi * orders @ np.linalg.inv(cell[:dim, :dim]).T).sum(1)
    order = np.argsort(squares)[1:]
    return orders[order], squares[order]


def fluid_shift(frames: Frames) -> float:
    """N times the bulk's entropy less the box's: ½ ln det S(0), from the fixed numbers."""
    dim, matrices = frames.dim, []
    orders = _waves(frames[0].cell, dim, 2)[0][: 2 * dim]
    for frame in frames.spread(int(np.clip(200_000 / len(frames[0]), 8, 200))):
        members = frame.species == np.arange(frames.kinds)[:, None]
        waves = members @ np.exp(2j * np.pi * frame.fractions[:, :dim] @ orders.T)
        waves /= np.sqrt(members.sum(1, keepdims=True).clip(1))
        matrices.append((waves @ waves.conj().T).real / len(orders))
    return float(np.log(np.linalg.eigvalsh(np.mean(matrices, axis=0)).clip(0.005, 20)).sum() / 2)


def solid_shift(lattice: LatticeSites, dim: int) -> float:
    """The same for a solid, whose long waves have a covariance A/k².

    The box has a sum over k ≠ 0 where the bulk has an integral, and ½ d ln N for its centre of
    mass. For ln k², the sum less the integral is the regularised ln det of the torus's Laplacian.
    """
    sites, moves = lattice.sites, lattice.displacements[..., :dim]
    orders, squares = _waves(sites.cell, dim, 12)
    longest = 2 * dim
    phases = np.exp(2j * np.pi * orders[:longest] @ sites.fractions[:, :dim].T).astype(np.complex64)
    waves = np.array([phases @ each for each in moves[:: 1 + moves.size // 3_000_000]])
    covariances = np.einsum("fki,fkj->kij", waves, waves.conj()).real / len(waves) / len(sites)
    amplitudes = 2 * np.pi * np.e * covariances * squares[:longest, None, None]
    wave = float(np.linalg.slogdet(amplitudes)[1].mean()) / 2

    # Ewald's split, at a time so short that no image of the cell is felt.
    time = sites.widths[:dim].min() ** 2 / 30
    integral = 2 / dim * np.linalg.det(sites.cell) * (4 * np.pi * time) ** (-dim / 2)
    log_det = integral + math.log(time) + np.euler_gamma - exp1(time * squares).sum()
    return float(wave + dim / 2 * (log_det - math.log(len(sites))))

"""Particles whose excess entropy has a closed form. Each gives the frames and that entropy."""

import numpy as np
from scipy.integrate import quad

import mice

TILTED = np.array([[1.0, 0, 0], [0.25, 1.05, 0], [-0.15, 0.2, 0.95]])


def ideal_gas(frames=100, count=1000, seed=0):
    """In a tilted cell that changes from frame to frame."""
    rng = np.random.default_rng(seed)
    cells = 10 * TILTED + 0.2 * rng.standard_normal((frames, 3, 3))
    return mice.Particles(list(rng.random((frames, count, 3)) @ cells), cells), 0.0


def dilute_lennard_jones(temperature, density, dim):
    """The first order of the virial series, −½ρ ∫ (g ln g − g + 1) dr with g = e^(−u/T)."""

    def term(r):
        energy = 4 * (r**-12 - r**-6 - 2.8**-12 + 2.8**-6) / temperature
        return (1 - (1 + energy) * np.exp(-energy)) * np.pi * (2 * r) ** (dim - 1)

    return -density / 2 * quad(term, 1e-3, 2.8, points=[0.8, 1, 1.2], limit=200)[0]


def lattice(cells, vectors=TILTED):
    """The integer coordinates of the sites, their positions, and the box."""
    points = np.indices((cells,) * 3).reshape(3, -1).T
    return points, points @ vectors, cells * vectors


def excess(modes, box, species):
    """From the variances of all but the three modes of the centre of mass."""
    count, shares = len(species), np.bincount(species) / len(species)
    volume = np.linalg.det(box) / count
    total = np.log(2 * np.pi * np.e * modes).sum() / 2 + 1.5 * np.log(count) + np.log(volume)
    return total / count - np.log(volume) - 1 + shares @ np.log(shares)


def trapped(frames=100, cells=10, widths=(0.06, 0.09), seed=0):
    """Independent Gaussians about the sites of a rock-salt crystal."""
    points, sites, box = lattice(cells, np.eye(3))
    species = points.sum(1) % 2
    width = np.array(widths)[species]
    moves = width[:, None] * np.random.default_rng(seed).standard_normal((frames, *sites.shape))
    modes = np.repeat(width**2, 3)
    # Taking out the centre of mass takes out a mode of the mean variance.
    exact = excess(modes, box, species) - 1.5 * np.log(2 * np.pi * np.e * modes.mean()) / len(sites)
    return mice.Particles(list(sites + moves), box, [species] * frames), exact


def harmonic(frames=100, cells=10, stiffness=400.0, strain=TILTED, seed=0):
    """Central springs to the twelve neighbours of an fcc lattice, by default a sheared one."""
    vectors = (1 - np.eye(3)) @ strain / np.sqrt(2)
    _, sites, box = lattice(cells, vectors)
    steps = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [1, 0, -1]])
    units = steps @ vectors / np.linalg.norm(steps @ vectors, axis=1, keepdims=True)
    waves = 2 * np.pi * np.moveaxis(np.indices((cells,) * 3), 0, -1) / cells
    matrix = 2 * stiffness * np.einsum("...b,bi,bj", 1 - np.cos(waves @ steps.T), units, units)
    values, axes = np.linalg.eigh(matrix)
    values[0, 0, 0] = np.inf
    root = axes / np.sqrt(values)[..., None, :] @ axes.swapaxes(-1, -2)
    noise = np.random.default_rng(seed).standard_normal((frames, cells, cells, cells, 3))
    shaped = np.einsum("...ij,...j", root, np.fft.fftn(noise, axes=(1, 2, 3)))
    moves = np.fft.ifftn(shaped, axes=(1, 2, 3)).real.reshape(frames, -1, 3)
    exact = excess(1 / values[np.isfinite(values)], box, np.zeros(len(sites), int))
    return mice.Particles(list(sites + moves), box), exact


def untidy(particles, seed=0):
    """The same frames, each adrift, in an order of its own, and with some particles unwrapped."""
    rng, frames, species = np.random.default_rng(seed), [], []
    for index, (frame, cell) in enumerate(zip(particles.positions, particles.cells, strict=True)):
        order, laps = rng.permutation(len(frame)), rng.integers(-1, 2, frame.shape)
        frames.append((frame + (laps + rng.random(len(cell))) @ cell)[order])
        species.append(particles.species[index][order] if particles.species else 0 * order)
    return mice.Particles(frames, particles.box, species)

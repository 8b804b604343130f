"""Molecules whose excess entropy is known. Each function gives the frames."""

import numpy as np
from scipy.spatial.transform import Rotation

import mice

WATER = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]])
"""In Å: the oxygen and the hydrogens."""


def turned(shape, size, rng, dim=3):
    """Copies (*size, sites, dim) of a shape, each in a random orientation."""
    count = int(np.prod(size))
    angles = rng.uniform(0, 2 * np.pi, (count, 1)) * [0, 0, 1]
    turns = Rotation.random(count, random_state=rng) if dim == 3 else Rotation.from_rotvec(angles)
    return (np.asarray(shape, float) @ turns.as_matrix())[..., :dim].reshape(*size, -1, dim)


def gas(shape, species, count=150, frames=40, side=20.0, dim=3, seed=0, **declared):
    """An ideal gas of one shape, with no excess entropy. Nothing names the molecules."""
    rng = np.random.default_rng(seed)
    sites = side * rng.random((frames, count, 1, dim)) + turned(shape, (frames, count), rng, dim)
    positions = list(sites.reshape(frames, -1, dim) % side)
    return mice.Particles(
        positions, np.full(dim, side), [np.tile(species, count)] * frames, **declared
    )


def with_idle_sites(liquid, length, seed=0):
    """Each atom carries a second site that turns freely, which leaves the excess as it is."""
    atoms, rng = np.array(liquid.positions), np.random.default_rng(seed)
    idle = atoms + turned([[length, 0, 0]], atoms.shape[:2], rng, atoms.shape[2])[:, :, 0]
    species = [np.repeat([0, 1], atoms.shape[1])] * len(atoms)
    return mice.Particles(list(np.concatenate([atoms, idle], 1)), liquid.box, species)


def shuffled(particles, seed=0):
    """With the atoms in another order, which is the same in every frame."""
    order = np.random.default_rng(seed).permutation(len(particles.positions[0]))
    positions, species = (
        [f[order] for f in each] for each in (particles.positions, particles.species)
    )
    return mice.Particles(positions, particles.box, species)

"""Ensembles whose entropy is known exactly. Each function returns snapshots and that entropy."""

import numpy as np


def markov_chain(count, length, seed=0):
    """A stationary three-state chain, with open ends."""
    moves = np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.35, 0.05, 0.6]])
    weights = np.linalg.matrix_power(moves, 500)[0]
    rng = np.random.default_rng(seed)
    values = np.empty((count, length), np.int8)
    values[:, 0] = rng.choice(3, count, p=weights)
    for site in range(1, length):
        steps = moves.cumsum(axis=1)[values[:, site - 1], :2]
        values[:, site] = (rng.random((count, 1)) > steps).sum(axis=1)
    rate = -weights @ (moves * np.log(moves)).sum(axis=1)
    return values, (rate * (length - 1) - weights @ np.log(weights)) / length


def independent_sites(count, shape, seed=0):
    weights = np.array([0.4, 0.25, 0.2, 0.1, 0.05])
    values = np.random.default_rng(seed).choice(5, (count, *shape), p=weights)
    return values, -weights @ np.log(weights)


def gaussian_field(count, shape, mass, seed=0, memory=0.0):
    """A periodic free field. Successive snapshots have the correlation `memory`."""
    waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(side) for side in shape), indexing="ij")
    stiffness = mass**2 + sum(2 - 2 * np.cos(wave) for wave in waves)
    noise = np.random.default_rng(seed).standard_normal((count, *shape))
    for step in range(1, count if memory else 0):
        noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    axes = tuple(range(1, len(shape) + 1))
    values = np.fft.ifftn(np.fft.fftn(noise, axes=axes) / np.sqrt(stiffness), axes=axes).real
    return values, np.log(2 * np.pi * np.e / stiffness).mean() / 2

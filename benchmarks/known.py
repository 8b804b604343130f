"""Ensembles whose entropy is known exactly. Each function returns snapshots and that entropy."""

import numpy as np

from mice.systems import Heisenberg, Ising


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


def open_ising(count, down, right, field, seed=0):
    """Any couplings and fields over T, each (rows, columns), on an open lattice up to 16 wide.

    `down` and `right` tie a site to the next ones. The spins are summed out one by one, given the
    last row's worth, and drawn exactly in the opposite order.
    """
    rows, width = field.shape
    states, sites = np.arange(2**width), list(np.ndindex(rows, width))
    spins = 2 * (states >> np.arange(width)[:, None] & 1) - 1

    def sweep(beta):
        weights, log_sum, chances = 1.0 * (states == 0), 0.0, []
        for row, column in sites:
            spin, bit = spins[column], 1 << column
            left = right[row, column - 1] * spins[column - 1] if column else 0
            bond = beta * down[row - 1, column] * spin if row else 0
            up = weights[states | bit] * np.exp(bond)
            both = up + weights[states & ~bit] * np.exp(-bond)
            chances.append(up / (both + 1e-300))
            weights = both * np.exp(beta * spin * (left + field[row, column]))
            log_sum += np.log(weights.sum())
            weights /= weights.sum()
        return log_sum, weights, chances

    log_sum, weights, chances = sweep(1)
    rng, values = np.random.default_rng(seed), np.empty((count, rows, width), np.int8)
    state = rng.choice(states, count, p=weights)
    for (row, column), chance in zip(sites[::-1], chances[::-1], strict=True):
        values[:, row, column] = spins[column, state]
        state = state & ~(1 << column) | (rng.random(count) < chance[state]) << column
    return values, (log_sum - (sweep(1.0001)[0] - sweep(0.9999)[0]) / 0.0002) / field.size


def spin_glass(count, shape, temperature, seed=0):
    """One open sample of ±J bonds."""
    down, right = np.random.default_rng(seed + 1).choice([-1, 1], (2, *shape)) / temperature
    return open_ising(count, down, right, np.zeros(shape), seed)


def random_field(count, shape, temperature, seed=0):
    """An open ferromagnet in frozen normal fields of unit strength."""
    bonds = np.full(shape, 1 / temperature)
    field = np.random.default_rng(seed + 1).standard_normal(shape) / temperature
    return open_ising(count, bonds, bonds, field, seed)


def gauged_ising(count, side, temperature, seed=0):
    """A ferromagnet's torus with each site's sign reversed at random, once and for all."""
    system = Ising(temperature, 0.0, side, count)
    signs = np.random.default_rng(seed).choice(np.array([-1, 1], np.int8), (side, side))
    return system.sample(seed).data.values * signs, system.reference()


def ising_region(count, mask, temperature, seed=0):
    """A ferromagnet on the sites of a mask, with zeros elsewhere."""
    down, right = (mask * np.roll(mask, -1, axis) / temperature for axis in (0, 1))
    values, entropy = open_ising(count, down, right, np.zeros(mask.shape), seed)
    return values * mask, (entropy * mask.size - np.log(2) * np.sum(~mask)) / mask.sum()


def gaussian_region(count, mask, mass, seed=0):
    """What a mask shows of a periodic free field, with NaN elsewhere."""
    waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(side) for side in mask.shape), indexing="ij")
    green = np.fft.ifftn(1 / (mass**2 + sum(2 - 2 * np.cos(wave) for wave in waves))).real
    sites = np.argwhere(mask)
    log_volume = np.linalg.slogdet(2 * np.pi * np.e * green[tuple((sites[:, None] - sites).T)])[1]
    values = np.where(mask, gaussian_field(count, mask.shape, mass, seed)[0], np.nan)
    return values, log_volume / 2 / len(sites)


def disc(side):
    return np.hypot(*(np.indices((side, side)) - (side - 1) / 2)) < side / 2


def coupled_units(count, units, seed=0):
    """Binary units with random fields, and random couplings between all pairs."""
    rng = np.random.default_rng(seed)
    states = np.arange(2**units)[:, None] >> np.arange(units) & 1
    couplings = np.triu(rng.standard_normal((units, units)), 1) * 1.2 / np.sqrt(units)
    spins = 2 * states - 1
    weights = np.exp((spins @ couplings * spins).sum(1) + spins @ rng.normal(-0.3, 0.3, units))
    weights /= weights.sum()
    values = states[rng.choice(len(states), count, p=weights)].astype(np.uint8)
    return values, -weights @ np.log(weights) / units


def heisenberg_chain(count, length, coupling, seed=0):
    """Open chains of unit vectors with p ∝ exp(coupling Σ s·s′)."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((count, length, 3))
    values[:, 0] /= np.linalg.norm(values[:, 0], axis=1, keepdims=True)
    for site in range(1, length):
        last, across = values[:, site - 1], np.cross(values[:, site - 1], values[:, site])
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        cos = 1 + np.log1p(rng.random((count, 1)) * np.expm1(-2 * coupling)) / coupling
        values[:, site] = cos * last + np.sqrt(1 - cos**2) * across
    bond = np.log(np.sinh(coupling) / coupling) + 1 - coupling / np.tanh(coupling)
    return values.astype(np.float32), np.log(4 * np.pi) + bond * (length - 1) / length


def integrated_heisenberg(side, temperatures, steps=4500):
    """The torus's entropies, from s = ln 4π + βe − ∫ e dβ. They are good to about 5e-4."""
    nodes, weights = np.polynomial.legendre.leggauss(5)

    def energy(beta, steps):
        chain = Heisenberg(1 / beta, 0.0, side).chain(np.random.default_rng(int(1e6 * beta)))
        chain.advance(150)
        return np.mean([chain.step(1) or chain.measure()[0] for _ in range(steps)])

    found, low, log_sum = {}, 0.0, np.log(4 * np.pi)
    for temperature in sorted(temperatures, reverse=True):
        half = (1 / temperature - low) / 2
        log_sum -= half * weights @ [energy(low + half * (1 + x), steps // 3) for x in nodes]
        low = 1 / temperature
        found[temperature] = log_sum + low * energy(low, 3 * steps)
    return found

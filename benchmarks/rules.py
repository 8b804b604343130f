"""Lattices with rules, constraints and channels. Each gives snapshots and their exact entropy."""

import numba
import numpy as np
from known import gaussian_field, heisenberg_chain
from scipy.special import entr


def binary_entropy(p):
    return entr(p) + entr(1 - np.asarray(p))


def traffic(count, steps, length, hop=0.7, density=0.5, seed=0):
    """Diagrams of parallel traffic on a ring, from independent cars. A car with room hops or not,
    and the next row shows which."""
    rng, values = np.random.default_rng(seed), np.empty((count, steps, length), bool)
    values[:, 0], choices = rng.random((count, length)) < density, 0.0
    for step in range(1, steps):
        free = values[:, step - 1] & ~np.roll(values[:, step - 1], -1, 1)
        hops = free & (rng.random(free.shape) < hop)
        values[:, step] = values[:, step - 1] & ~hops | np.roll(hops, 1, 1)
        choices += free.mean()
    return values, (binary_entropy(density) + choices * binary_entropy(hop)) / steps


def ice(count, side, seed=0):
    """The six-vertex model on a torus, as the arrows on each site's two forward bonds. The entropy
    is Lieb's, of the infinite lattice; the torus adds about 1/side²."""
    return _reverse_loops(count, side, seed), 1.5 * np.log(4 / 3)


@numba.njit
def _reverse_loops(count, side, seed):
    """A walk reverses the random arrows that it follows, until it is back at its start."""
    np.random.seed(seed)
    arrows, found = np.ones((side, side, 2), np.int8), np.empty((count, side, side, 2), np.int8)
    for snapshot in range(-20, count):
        for _ in range(20):
            row, column = np.random.randint(0, side, 2)
            start, back, moved = (row, column), -1, False
            while not moved or (row, column) != start:
                way = np.random.randint(4)
                step, axis = 1 - 2 * (way // 2), way % 2
                there = (row + step * (1 - axis)) % side, (column + step * axis) % side
                i, j = (row, column) if step > 0 else there
                if way != back and arrows[i, j, axis] == step:
                    arrows[i, j, axis], (row, column), back, moved = -step, there, way ^ 2, True
        found[max(snapshot, 0)] = arrows
    return found


def vertices(count, side, seed=0):
    """Ice by the type of each vertex."""
    arrows, entropy = ice(count, side, seed)
    down, right = np.moveaxis(arrows > 0, -1, 0)
    return down + 2 * right + 4 * np.roll(down, 1, 1), entropy


def sandpile(count, side, seed=0):
    """Recurrent states of the Abelian sandpile in an open box, which number det Δ (Dhar). Adding
    many random grains to a full pile makes each equally likely."""
    heights = 3 + np.random.default_rng(seed).integers(8, size=(count, side, side), dtype=np.int16)
    while (fall := heights >> 2).any():
        heights &= 3
        heights[:, 1:] += fall[:, :-1]
        heights[:, :-1] += fall[:, 1:]
        heights[:, :, 1:] += fall[:, :, :-1]
        heights[:, :, :-1] += fall[:, :, 1:]
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    return heights.astype(np.int8), np.log(waves[:, None] + waves).mean()


def rare_bits(count, length=100, seed=0):
    """Independent and seldom set, more often at the two ends, like shots of a Rydberg array."""
    chances = np.r_[0.05, np.full(length - 2, 0.008), 0.05]
    values = np.random.default_rng(seed).random((count, length)) < chances
    return values, binary_entropy(chances).mean()


def mixed_fields(count, shape, scales=(1e-3, 1.0, 1e3), seed=0):
    """Free fields of different masses, mixed at each site and scaled, with the channels last."""
    masses = np.linspace(0.4, 1.2, len(scales))
    fields, entropies = zip(
        *(gaussian_field(count, shape, mass, 10 * seed + k) for k, mass in enumerate(masses)),
        strict=True,
    )
    mixing = (0.6 + 0.4 * np.eye(len(scales))) * scales
    return np.stack(fields, -1) @ mixing, sum(entropies) + np.linalg.slogdet(mixing)[1]


def heisenberg_rows(count, shape, temperature, seed=0):
    values, entropy = heisenberg_chain(count * shape[0], shape[1], 1 / temperature, seed)
    return values.reshape(count, *shape, 3), entropy

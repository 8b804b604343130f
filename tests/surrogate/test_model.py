"""The model's terms, tables and forces, against finite differences and brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from mice.particles.dynamics import particle_energies
from mice.particles.frames import Frame
from mice.particles.neighbours import neighbour_list
from mice.particles.potential import BUMPS, POWERS, force_table, pair_forces, triplet_forces
from mice.surrogate.basis import arm_bumps, make_basis, pair_curve
from mice.surrogate.fit import Model, term_gradients


def random_model(dim, kinds):
    """A dozen particles in a tilted cell, and a model with random weights."""
    rng, cell = np.random.default_rng(dim + kinds), np.eye(3)
    cell[:dim, :dim] = np.tril(0.3 + 2.9 * np.eye(dim))
    shape = (2, 2, 3) if dim == 3 else (3, 4, 1)
    places = np.indices(shape).reshape(3, -1).T + 0.5 * rng.random((12, 3)) * (np.arange(3) < dim)
    frame = Frame(
        places @ np.diag([0.3, 0.3, 0.3] if dim == 3 else [1 / 3, 1 / 4, 1]) @ cell,
        np.arange(12, dtype=np.int32) % kinds,
        cell,
        np.arange(3) < dim,
    )
    basis = make_basis(np.full((kinds, kinds), 0.25), 2.0, 8, dim)
    return frame, Model(basis, rng.standard_normal(basis.triplet.max() + 1), 1.0, 0.0)


def brute_energy(model, frame):
    basis, species, total = model.basis, frame.species, 0.0
    laps = np.array(list(itertools.product(*[range(-2, 3) if p else [0] for p in frame.periodic])))
    images = (frame.positions[:, None] + laps @ frame.cell).reshape(-1, 3)
    kinds = np.repeat(species, len(laps))
    for centre, a in zip(frame.positions, species, strict=True):
        r = np.linalg.norm(images - centre, axis=1)
        for b in np.unique(species):
            within = r[(r > 0) & (r < basis.cutoff) & (kinds == b)]
            total += pair_curve(basis, model.weights, a, b, within)[0].sum() / 2
        arms = np.flatnonzero((r > 0) & (r < basis.arm))
        bumps, out = np.zeros((len(arms), basis.triplet.shape[1])), np.empty((3, BUMPS))
        for row, arm in zip(bumps, arms, strict=True):
            arm_bumps(basis, r[arm], out)
            row[BUMPS * kinds[arm] * (len(row) > BUMPS) :][:BUMPS] = out[0]
        units = (images[arms] - centre) / r[arms, None]
        powers = (units @ units.T)[..., None] ** np.arange(POWERS) * (1 - np.eye(len(arms)))[
            ..., None
        ]
        weights = model.weights[basis.triplet[a]]
        total += np.einsum("jn,km,jkl,nml", bumps, bumps, powers, weights, optimize=True) / 2
    return total


@pytest.mark.parametrize(("dim", "kinds"), [(3, 1), (3, 2), (2, 3)])
def test_gradients_laplacians_energies_and_forces_agree(dim, kinds):
    frame, model = random_model(dim, kinds)
    energy, everyone, step = brute_energy(model, frame), np.arange(12), 1e-4
    gradient, laplacian = np.zeros((12, 3)), 0.0
    for i, a in np.ndindex(12, dim):
        shift = np.zeros((12, 3))
        shift[i, a] = step
        up, down = (
            brute_energy(model, replace(frame, positions=frame.positions + s))
            for s in (shift, -shift)
        )
        gradient[i, a] = (up - down) / (2 * step)
        laplacian += (up + down - 2 * energy) / step**2

    terms = np.zeros(len(model.weights))
    found = term_gradients(model.basis, dim, frame, everyone, terms) @ model.weights
    np.testing.assert_allclose(found, gradient, atol=2e-3)
    assert terms @ model.weights == pytest.approx(laplacian, rel=1e-3)

    potential, grid = model.potential, frame.grid(2.0)
    assert particle_energies(potential, frame, everyone).sum() == pytest.approx(energy, abs=0.01)
    kinds = frame.species.astype(np.uint8)[grid.owner]
    points = (
        np.c_[grid.points, 2.2 * np.sqrt(kinds, dtype=float)].astype(np.float32),
        kinds,
        grid.home,
    )
    forces, half = np.zeros_like(points[0]), neighbour_list(grid, everyone, 2.0, True)
    pair_forces(force_table(potential, 2.2), 2.2, *points, *half, forces)
    triplet_forces(potential, *points, *neighbour_list(grid, everyone, 2.0, False), forces)
    total = np.zeros((12, 3))
    np.add.at(total, grid.owner, forces[:, :3])
    np.testing.assert_allclose(total, -gradient, atol=0.02)

"""The model's terms, tables and forces, against finite differences and brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import mice
from mice.dynamics.forcefield import force_field, forces_after, particle_energies
from mice.dynamics.potential import POWERS, RADIAL
from mice.frame import Frame
from mice.surrogate.fit import design
from mice.surrogate.model import Model, nested_terms
from mice.surrogate.terms.pairs import pair_curve
from mice.surrogate.terms.triplets import radial_basis


def random_model(dim, kinds):
    """A dozen particles in a tilted cell, and a model with random weights."""
    rng, cell = np.random.default_rng(dim + kinds), np.eye(3)
    cell[:dim, :dim] = np.tril(0.3 + 2.9 * np.eye(dim))
    shape = (2, 2, 3) if dim == 3 else (3, 4, 1)
    places = np.indices(shape).reshape(3, -1).T + 0.5 * rng.random((12, 3)) * (np.arange(3) < dim)
    frame = Frame(
        places @ np.diag([0.3, 0.3, 0.3] if dim == 3 else [1 / 3, 1 / 4, 1]) @ cell,
        cell,
        periodic=np.arange(3) < dim,
        arrays={"species": np.arange(12, dtype=np.int32) % kinds},
    )
    terms = nested_terms(np.full((kinds, kinds), 0.25), dim, mice.Surrogate(2.0, 8))[-1]
    return frame, Model(terms, rng.standard_normal(sum(term.size for term in terms)), 1.0, 0.0)


def brute_energy(model, frame):
    (pairs, basis), species, total = (term.basis for term in model.terms), frame.species, 0.0
    laps = np.array(list(itertools.product(*[range(-2, 3) if p else [0] for p in frame.periodic])))
    images = (frame.positions[:, None] + laps @ frame.cell).reshape(-1, 3)
    kinds = np.repeat(species, len(laps))
    for centre, a in zip(frame.positions, species, strict=True):
        r = np.linalg.norm(images - centre, axis=1)
        for b in np.unique(species):
            within = r[(r > 0) & (r < pairs.cutoff) & (kinds == b)]
            total += pair_curve(pairs, model.weights, a, b, within)[0].sum() / 2
        bonds = np.flatnonzero((r > 0) & (r < basis.cutoff))
        radial, out = np.zeros((len(bonds), basis.triplet.shape[1])), np.empty((3, RADIAL))
        for row, bond in zip(radial, bonds, strict=True):
            radial_basis(basis, r[bond], out)
            row[RADIAL * kinds[bond] * (len(row) > RADIAL) :][:RADIAL] = out[0]
        units = (images[bonds] - centre) / r[bonds, None]
        powers = (units @ units.T)[..., None] ** np.arange(POWERS) * (1 - np.eye(len(bonds)))[
            ..., None
        ]
        weights = model.weights[model.terms[0].size + basis.triplet[a]]
        total += np.einsum("jn,km,jkl,nml", radial, radial, powers, weights, optimize=True) / 2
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

    gradients, laplacians = design(model.terms, frame, everyone)
    np.testing.assert_allclose(gradients @ model.weights, gradient, atol=2e-3)
    assert laplacians @ model.weights == pytest.approx(laplacian, rel=1e-3)

    potential, forces = model.potential, np.empty((12, 3))
    assert particle_energies(potential, frame, everyone).sum() == pytest.approx(energy, abs=0.01)
    field, still = force_field(frame, potential), np.zeros((12, 3), np.float32)
    field.push(field.listed(frame.positions), still, forces)
    np.testing.assert_allclose(forces, -gradient, atol=0.04)
    moved = np.random.default_rng(0).normal(0, 0.01, (12, 3)).astype(np.float32)
    after = forces_after(field, field.listed(frame.positions - moved), moved)
    np.testing.assert_allclose(after, -gradient, atol=0.04)

"""The surrogate for molecules, against finite differences and exact answers."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
from scipy.spatial.transform import Rotation
from solvable_molecules import WATER, gas, turned, with_idle_sites

import mice
from mice.dynamics.forcefield import Springs, force_field
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import tabulate
from mice.findings import Findings
from mice.molecules.rigid import as_molecules
from mice.particles.bodies import offsets_of, resultants
from mice.particles.checking import checked_particles
from mice.particles.frames import Frames
from mice.particles.neighbours import neighbours
from mice.surrogate.paths import log_turning
from mice.surrogate.terms.pairs import Pairs, pair_curve

QUICK = mice.Settings(surrogate=mice.Surrogate(effort=0.06, audit_steps=20))
THOL = -3.597


def frames_of(data):
    return as_molecules(Frames.of(checked_particles(data, Findings())), True, Findings())


@pytest.mark.parametrize("dim", [2, 3])
def test_gradients_and_laplacians_cover_turning(dim):
    frame = frames_of(gas(WATER, [0, 1, 1], 9, 8, 8.0, dim))[0]
    term = Pairs(np.full((2, 2), 0.02), dim, mice.Surrogate(1.6, 6), True)
    weights, own = np.random.default_rng(0).standard_normal(term.size), np.arange(3)
    (offsets, inertia), found = offsets_of(frame), neighbours(frame, 1.6, own)

    def energy(motion):
        turn = Rotation.from_rotvec(motion[3:] / np.sqrt(inertia[0]))
        moves = motion[:3] + turn.apply(offsets[own]) - offsets[own]
        r = np.linalg.norm(found.vectors - moves[found.centre], axis=1)
        ends = zip(frame.species[found.centre], frame.species[found.others], r, strict=True)
        return sum(pair_curve(term.basis, weights, a, b, np.array([x]))[0, 0] for a, b, x in ends)

    steps = 1e-4 * np.eye(6)[[0, 1, 5] if dim == 2 else slice(None)]
    up, down = (np.array([energy(sign * step) for step in steps]) for sign in (1, -1))
    gradients, laplacian = term.design(frame, own)
    gradient = resultants(frame, own, gradients)[0] @ weights
    np.testing.assert_allclose(gradient[steps.any(0)], (up - down) / 2e-4, atol=2e-3)
    assert laplacian @ weights == pytest.approx(
        (up + down - 2 * energy(np.zeros(6))).sum() / 1e-8, rel=2e-3
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_tops_on_springs_have_the_energy_of_their_partition_function(dim):
    frames, stiffness = frames_of(gas(WATER, [0, 1, 1], 60, 8, 12.0, dim)), 60.0
    frame, shape = frames[0], frames.molecules[0].shape
    targets = offsets_of(frame)[0][None, :3]
    # The closed form against plain sampling, and its slope by the stiffness against the dynamics.
    apart = turned(shape, (200_000,), np.random.default_rng(0), dim) - targets[..., :dim]
    weights = np.exp(-stiffness / 2 * np.square(apart).sum((1, 2)))
    exact = [log_turning(shape, targets, stiffness * each, dim)[0] for each in (1, 0.999, 1.001)]
    assert exact[0] == pytest.approx(
        np.log(weights.mean()), abs=4 * weights.std() / weights.mean() / 447
    )

    nothing, springs = tabulate(lambda r: np.zeros((2, 2, 2, len(r))), 1.0), np.full(180, stiffness)
    field = force_field(frame, nothing, None, Springs(frame.positions, springs), 1.0)
    dynamics = Langevin(frame, dim, np.random.default_rng(0))
    energy = -dynamics.run(field, 0.015, 16_000)[40:].mean()
    assert energy == pytest.approx(dim / 2 * 59 / 60 - (exact[2] - exact[1]) / 0.002, abs=0.05)
    np.testing.assert_allclose(
        *(np.square(offsets_of(f)[0]).sum(1) for f in (frame, dynamics.frame))
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_an_ideal_gas_of_molecules_has_no_excess(dim):
    found = mice.estimate_excess_entropy(gas(WATER, [0, 1, 1], 100, 80, 25.0, dim), settings=QUICK)
    assert (found.per, found.method) == ("molecule", "surrogate")
    assert found.volume_per_particle == pytest.approx(25**dim / 100)
    assert abs(found.entropy) < 2 * found.error < 0.06


def test_idle_sites_leave_a_liquid_its_own_excess(liquid):
    found = mice.estimate_excess_entropy(with_idle_sites(liquid, 0.5), settings=QUICK)
    assert abs(found.entropy - THOL) < 3 * found.error < 0.15


def test_a_plastic_crystal_has_the_excess_of_its_centres():
    centres, exact = solvable.harmonic(80, 5, stiffness=1500, strain=np.eye(3))
    sites = np.array(centres.positions)[:, :, None]
    sites = sites + turned([[0, 0, 0], [0.2, 0, 0]], sites.shape[:2], np.random.default_rng(0))
    data = replace(centres, positions=list(sites.reshape(80, -1, 3)), species=np.arange(250) % 2)
    found = mice.estimate_excess_entropy(data, settings=QUICK)
    assert (found.phase, found.per) == ("solid", "molecule")
    assert any("ice's protons" in note for note in found.notes)
    assert abs(found.entropy - exact) < 3 * found.error < 0.2


def test_molecules_in_traps_get_the_bound_of_independent_ones():
    """Each bond is tilted by a small Gaussian angle about each of two axes, out of 4π / 2."""
    rng, sites = np.random.default_rng(0), np.indices((4, 4, 4)).reshape(3, -1).T
    ways = rng.normal([1, 0, 0], [0, 0.1, 0.1], (60, 64, 3))
    ways *= 0.15 / np.linalg.norm(ways, axis=-1, keepdims=True)
    centres = rng.normal(sites, 0.04, ways.shape)
    positions = np.concatenate([centres + ways, centres - ways], 1)
    found = mice.estimate_excess_entropy(positions, 4, settings=QUICK)
    exact = 1.5 * np.log(2 * np.pi * np.e * 0.04**2) - 1 + np.log(np.e * 0.1**2)
    assert [each.code for each in found.warnings] == ["independent_molecules"]
    assert found.entropy == pytest.approx(exact, abs=0.08)

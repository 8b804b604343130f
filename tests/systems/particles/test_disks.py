"""Soft disks and hard particles, against brute force and known properties."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from mice.systems import Disks, HardDisks
from mice.systems.particles.soft import compute_forces, find_pairs

DIAMETERS = np.array([1.0, 1.4])


def distances(positions, box):
    apart = positions[:, None] - positions
    return np.linalg.norm(apart - box * np.rint(apart / box), axis=-1)


def soft_energy(positions, diameters, box):
    overlaps = 1 - 2 * distances(positions, box) / np.add.outer(diameters, diameters)
    return (np.triu(overlaps, 1).clip(0) ** 2).sum() / 2


def test_forces_match_finite_differences():
    box, step = 7.0, 1e-6
    positions = np.random.default_rng(0).uniform(0, box, (40, 2))
    diameters = np.resize(DIAMETERS, 40)
    forces = np.empty_like(positions)
    energy = compute_forces(positions, find_pairs(positions, diameters, box, 0.3), forces)
    assert energy == pytest.approx(soft_energy(positions, diameters, box))
    for nudge in step * np.eye(80).reshape(80, 40, 2):
        lower, upper = (soft_energy(positions + k * nudge, diameters, box) for k in (-1, 1))
        assert (forces * nudge).sum() / step == pytest.approx(
            (lower - upper) / (2 * step), abs=1e-7
        )


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(2, 300), st.floats(6, 30), st.floats(0, 0.4), st.integers(0, 1000))
def test_neighbour_list_matches_all_pairs(count, box, skin, seed):
    positions = np.random.default_rng(seed).uniform(-box, 2 * box, (count, 2))
    diameters = np.resize(DIAMETERS, count)
    close = distances(positions, box) < np.add.outer(diameters, diameters) / 2 + skin
    found = find_pairs(positions, diameters, box, skin).indices.T.tolist()
    assert sorted(found) == np.argwhere(np.tril(close, -1)).tolist()


def test_packings_are_isostatic_just_above_jamming():
    system = Disks(0.84, box=18, snapshots=30)
    sample = system.sample(seed=0)
    energies, contacts, jammed = (
        np.array(sample.observables[k]) for k in ("energies", "contacts", "jammed")
    )
    assert all(sample.observables["converged"])
    assert 0.2 < sample.observables["jammed_fraction"] < 0.95
    barely = jammed & (energies < 1e-6)
    assert barely.sum() >= 3
    # A stable packing of n disks, rattlers aside, has at least 2n − 1 contacts.
    assert contacts[jammed].min() > 4 - 3 / system.count
    assert contacts[barely].max() < 4.15


@pytest.mark.parametrize(("packing_fraction", "jammed"), [(0.78, 0.0), (0.9, 1.0)])
def test_packings_are_minima_of_the_all_pairs_energy(packing_fraction, jammed):
    sample = Disks(packing_fraction, box=14, snapshots=4).sample(seed=0)
    data = sample.data
    assert sample.observables["jammed_fraction"] == jammed
    for positions, species, energy in zip(
        data.positions, data.species, sample.observables["energies"], strict=True
    ):
        diameters = DIAMETERS[species]
        assert species.mean() == 0.5
        assert np.pi / 4 * diameters @ diameters / 14**2 == pytest.approx(
            packing_fraction, abs=0.006
        )
        assert positions.min() >= 0 and positions.max() < 14
        assert soft_energy(positions, diameters, 14) / len(species) == pytest.approx(
            energy, abs=1e-16
        )
        forces = np.empty_like(positions)
        compute_forces(positions, find_pairs(positions, diameters, 14.0, 0.0), forces)
        assert np.abs(forces).max() < 1e-4


def test_unfinished_quenches_are_reported(monkeypatch):
    monkeypatch.setattr("mice.systems.particles.disks._MOST_ITERATIONS", 20)
    sample = Disks(box=10, snapshots=3).sample(seed=0)
    assert sample.observables["converged"] == [False] * 3
    assert "still relaxing" in sample.warnings[0]


@pytest.mark.parametrize(
    ("system", "pressure"),
    [
        (HardDisks(0.3, 20, 200), lambda x: (1 + x**2 / 8) / (1 - x) ** 2),
        (HardDisks(0.5, 16, 200), lambda x: (1 + x**2 / 8) / (1 - x) ** 2),
        (HardDisks(0.3, 7, 100, dimension=3), lambda x: (1 + x + x**2 - x**3) / (1 - x) ** 3),
    ],
)
def test_hard_particles_obey_their_equation_of_state(system, pressure):
    sample = system.sample(seed=0)
    assert not sample.warnings
    exact = pressure(system.realised_fraction)
    # 1% covers the equations' own error and the finite size.
    assert sample.observables["compressibility_factor"] == pytest.approx(exact, rel=0.01)

    # The chance that a new particle fits is exp(−μ), where μ = −s + P/ρT − 1.
    generator = np.random.default_rng(0)
    fits = []
    for frame in sample.data.positions:
        tree = KDTree(frame, boxsize=system.box)
        assert not tree.query_pairs(1 - 1e-9)
        probes = generator.uniform(0, system.box, (1000, system.dimension))
        fits.append(np.mean(tree.query(probes)[0] > 1))
    noise = np.std(fits) / np.mean(fits) / np.sqrt(len(fits))
    potential = exact - 1 - system.reference()
    assert -np.log(np.mean(fits)) == pytest.approx(potential, abs=4 * noise + 0.01 * potential)


@settings(derandomize=True, deadline=None, max_examples=8, database=None)
@given(st.floats(0.05, 0.6), st.floats(6, 9))
def test_hard_disks_never_overlap(packing_fraction, box):
    for frame in HardDisks(packing_fraction, box, snapshots=4).sample(seed=0).data.positions:
        assert not KDTree(frame, boxsize=box).query_pairs(1 - 1e-9)


def test_references():
    assert HardDisks().reference() == pytest.approx(-1.732, abs=1e-3)
    assert HardDisks(0.65).reference() is None
    assert Disks().reference() is None

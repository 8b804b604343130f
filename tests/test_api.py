"""Whole estimates against exact entropies. Each tolerance is far below what an untrained network,
or one that ignores its neighbours, would miss by."""

import math
from functools import partial

import known
import numpy as np
import pytest
from helpers import block_entropy, enumerate_ising, quick

import mice
from mice.baselines import hilbert_order
from mice.errors import RunError
from mice.ladder.critics import CnnCritic, SeamCritic
from mice.systems import XY

METHODS = ["ladder", "chain"]


def check(found, exact, largest_error):
    assert found.error < largest_error
    assert abs(found.entropy - exact) < 3.5 * found.error


@pytest.mark.parametrize("method", METHODS)
def test_ising_matches_kaufman(ising, method):
    data, exact = ising
    check(mice.estimate_entropy(data, method=method, settings=quick(largest="auto")), exact, 0.004)


@pytest.mark.parametrize("method", METHODS)
def test_xy_matches_the_transfer_matrix(method):
    system = XY(temperature=1.5, size=32, snapshots=500)
    found = mice.estimate_entropy(system.sample(0).data, method=method, settings=quick())
    check(found, system.reference(), 0.006)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "make",
    [
        partial(known.markov_chain, 1000, 300),
        partial(known.gaussian_field, 600, (20, 24), 0.5),
        partial(known.gaussian_field, 300, (12, 12, 12), 0.5),
    ],
    ids=["markov", "gaussian 2D", "gaussian 3D"],
)
def test_undeclared_arrays_match_their_closed_forms(make, method):
    values, exact = make()
    check(mice.estimate_entropy(values, method=method, settings=quick(largest=32)), exact, 0.008)


def test_independent_spins_have_no_information(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spins = np.random.default_rng(0).choice([-1, 1], (1000, 32, 32))
    found = mice.estimate_entropy(spins, settings=quick(largest=32))
    assert found.entropy == pytest.approx(math.log(2), abs=3e-4)
    assert all(abs(level.information) < 4 * level.error + 1e-6 for level in found.levels)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 0.01),
        (
            {
                "critic": CnnCritic,
                "objective": "dv",
                "optimizer": "adam",
                "learning_rate": 0.005,
                "steps": 250,
            },
            0.04,
        ),
    ],
    ids=["seam", "paper"],
)
def test_a_trained_level_matches_the_counted_one(ising, options, tolerance):
    counted = mice.estimate_entropy(ising[0], settings=quick(largest=4)).levels[2]
    trained = mice.estimate_entropy(ising[0], settings=quick(only=(2, 2), **options)).levels[0]
    assert (counted.status, trained.status) == ("counted", "trained")
    assert counted.information > 0.25
    assert trained.information == pytest.approx(counted.information, abs=tolerance)


def test_a_level_with_two_seams_matches_enumeration():
    states, weights = enumerate_ising(4, 3.0)
    values = states[np.random.default_rng(0).choice(len(states), 30000, p=weights)]
    level = mice.estimate_entropy(values, periodic=True, settings=quick(only=(4, 2))).levels[0]
    exact = 2 * block_entropy(states, weights, (4, 2)) - block_entropy(states, weights, (4, 4))
    assert level.information == pytest.approx(exact, abs=4 * level.error + 0.01)


def test_a_level_beyond_the_critics_reach_is_unresolved():
    lines = np.random.default_rng(0).integers(2, size=(3000, 1, 32))
    stripes = np.repeat(lines, 4, axis=1)  # M = 32 ln 2 across the stripes.
    found = mice.estimate_entropy(stripes, periodic=False, settings=quick(only=(2, 32), noise=0.01))
    assert found.levels[0].status == "unresolved"
    assert "unresolved" in found.warnings[-1]


@pytest.mark.parametrize(
    "starved",
    [
        {"steps": 3},
        {"learning_rate": 1e-7},
        {"critic": partial(CnnCritic, filters=1, pooled=1)},
        {"critic": partial(SeamCritic, width=1, rank=1)},
    ],
    ids=["steps", "rate", "cnn width", "seam width"],
)
def test_a_starved_critic_is_caught(starved):
    field, entropy = known.gaussian_field(1000, (24, 24), 0.2)
    # Bending each site adds the mean logarithm of the slope to the entropy.
    values, exact = field + field**3 / 3, entropy + np.log1p(field**2).mean()
    settings = quick(audit_steps=100, **starved)
    found = mice.estimate_entropy(values, method="ladder", settings=settings)
    advised = any("ladder.steps" in text for text in found.warnings)
    assert advised or abs(found.entropy - exact) < 2 * found.error


def test_a_starved_chain_is_caught(ising):
    settings = mice.Settings(chain=mice.Chain(steps=5, width=1, noise=1e-3, audit_steps=60))
    found = mice.estimate_entropy(ising[0], method="chain", settings=settings)
    assert found.entropy - ising[1] > 0.05
    assert found.entropy - ising[1] < 2 * found.error
    assert any("too weak" in text for text in found.warnings)


def test_a_diverged_loss_is_a_clear_error(ising):
    settings = quick(only=(4, 4), learning_rate=1e20, optimizer="adam")
    with pytest.raises(RunError, match="learning_rate"):
        mice.estimate_entropy(ising[0], settings=settings)


def test_the_plateau_rule_stops_training(ising, monkeypatch):
    from mice.api import estimate
    from mice.training.workspace import Workspace

    class Steps(Workspace):
        def save(self, stage, checkpoint):
            self.steps = checkpoint["measurement"]["details"]["steps"]

    monkeypatch.setattr("mice.training.schedule.PATIENCE", 50)
    monkeypatch.setattr("mice.training.module.AVERAGE_RATE", 0.05)
    workspace = Steps()
    estimate(
        ising[0],
        "ladder",
        0,
        quick(only=(1, 1), stop="plateau", steps=400, batch_size=32),
        workspace,
    )
    assert workspace.steps < 1200


def test_the_baselines_are_exact_for_independent_sites_and_high_otherwise(ising):
    values, exact = known.independent_sites(500, (32, 32))
    assert mice.estimate_entropy(values, method="naive").entropy == pytest.approx(exact, abs=0.003)
    assert mice.estimate_entropy(values, method="compression").entropy == pytest.approx(
        exact, abs=0.03
    )
    noise = np.random.default_rng(0).normal(0, 5, (100, 32, 32))
    for method in ("naive", "compression"):
        assert 0.01 < mice.estimate_entropy(ising[0], method=method).entropy - ising[1] < 0.1
        found = mice.estimate_entropy(noise, method=method).entropy
        assert found == pytest.approx(math.log(5 * math.sqrt(2 * math.pi * math.e)), abs=0.05)


@pytest.mark.parametrize("sides", [(16,), (16, 16), (8, 8, 8)])
def test_the_hilbert_curve_steps_between_neighbours(sides):
    order = hilbert_order(sides)
    assert sorted(order) == list(range(math.prod(sides)))
    assert np.all(np.abs(np.diff(np.unravel_index(order, sides))).sum(0) == 1)


def test_a_thin_tube_is_spanned():
    # Rings of three spins, independent along the tube: no doubling of one site spans them.
    rings = np.array(list(np.ndindex(2, 2, 2)))
    weights = np.exp(2.0 * (rings == np.roll(rings, 1, 1)).all(1))
    weights /= weights.sum()
    values = rings[np.random.default_rng(0).choice(8, (2000, 64), p=weights)]
    found = mice.estimate_entropy(values, periodic=(False, True), settings=quick(largest=6))
    check(found, -weights @ np.log(weights) / 3, 0.002)


def test_a_field_too_smooth_to_measure_is_not_reported_quietly():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1000, 1)) + 1e-3 * rng.normal(size=(1000, 16))
    found = mice.estimate_entropy(values, settings=quick(largest="auto", noise=0.01))
    assert any("unresolved" in text for text in found.warnings)
    assert found.error > 2


def test_a_conserved_density_is_named_and_covered():
    values = np.random.default_rng(0).permuted(np.tile(np.arange(100) % 2, (2000, 1)), axis=1)
    found = mice.estimate_entropy(values.reshape(-1, 10, 10), settings=quick(largest=4))
    assert any("same count" in text for text in found.warnings)
    assert abs(found.entropy - math.log(math.comb(100, 50)) / 100) < 2 * found.error


def test_the_chain_tells_a_small_open_box_from_its_bulk():
    values, bulk = known.gaussian_field(2000, (40, 40), 0.3)
    found = mice.estimate_entropy(values[:, :12, :12], method="chain", settings=quick())
    assert found.entropy - bulk > 0.015
    assert found.bulk_entropy == pytest.approx(bulk, abs=0.01)


def test_particles_are_sent_to_their_own_function():
    gas = mice.Particles(list(np.random.default_rng(0).random((2, 40, 3))), [1, 1, 1])
    with pytest.raises(ValueError, match="estimate_excess_entropy"):
        mice.estimate_entropy(gas)

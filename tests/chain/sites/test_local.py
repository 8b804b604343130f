"""Sites that are not alike. Averaging over them would miss each case by more than 0.03."""

import known
import numpy as np
import pytest
from helpers import block_entropy, quick
from scipy.special import i0, i1

import mice
from mice.api import estimate
from mice.findings import Findings
from mice.lattice.preparation import prepare_lattice
from mice.systems import Ising
from mice.training.workspace import Workspace


def prepared(data):
    findings = Findings()
    data = data if isinstance(data, mice.Snapshots) else mice.Snapshots(data)
    return prepare_lattice(data, mice.Split(), 0, findings, "auto"), findings


def patterned_field(count):
    values, exact = known.gaussian_field(count, (8, 8), 0.5)
    mean, log_scale = np.random.default_rng(1).normal(size=(2, 8, 8))
    return 2 * mean + values * np.exp(log_scale / 3), exact + log_scale.mean() / 3


def twisted_chain(count):
    """Each bond of an open XY chain prefers a turn of its own."""
    rng = np.random.default_rng(0)
    turns = rng.vonmises(rng.uniform(-np.pi, np.pi, 12), 1.0, (count, 12))
    turns[:, 0] = rng.uniform(-np.pi, np.pi, count)
    information = i1(1) / i0(1) - np.log(i0(1))
    return turns.cumsum(axis=1) % (2 * np.pi), np.log(2 * np.pi) - information * 11 / 12


def test_the_oracle_agrees_with_enumeration():
    down, right, field = np.random.default_rng(0).normal(size=(3, 3, 4))
    states = np.array(list(np.ndindex(*[2] * 12))).reshape(-1, 3, 4) * 2 - 1
    energy = (states * field).sum((1, 2)) + (states[:, 1:] * states[:, :-1] * down[:-1]).sum((1, 2))
    energy += (states[..., 1:] * states[..., :-1] * right[:, :-1]).sum((1, 2))
    weights = np.exp(energy) / np.exp(energy).sum()
    values, exact = known.open_ising(40000, down, right, field)
    assert exact == pytest.approx(block_entropy(states, weights, (3, 4)) / 12, abs=1e-7)
    moments = np.einsum("n,nij,nkl->ijkl", weights, states, states)
    found = np.einsum("nij,nkl->ijkl", values, values, dtype=float) / 40000
    np.testing.assert_allclose(found, moments, atol=4.5 / 200)


@pytest.mark.parametrize(
    "make",
    [
        lambda: known.spin_glass(5000, (7, 7), 1.5),
        lambda: known.coupled_units(10000, 10),
        lambda: patterned_field(2500),
        lambda: twisted_chain(8000),
    ],
    ids=["glass", "units", "pattern", "twists"],
)
def test_frozen_disorder_is_noticed_and_measured(make):
    values, exact = make()
    found = mice.estimate_entropy(values, settings=quick())
    assert found.method == "chain"
    assert abs(found.entropy - exact) < 3.5 * found.error < 0.03


def test_reversed_sites_are_turned_back():
    plain = Ising(2.5, 0.0, 8, 400).sample(0).data.values > 0
    ensemble, _ = prepared(known.gauged_ising(400, 8, 2.5)[0])
    assert not ensemble.homogeneous
    assert np.mean(ensemble.values == plain) in (0, 1)


def test_too_few_snapshots_draw_the_warning():
    ensemble, findings = prepared(known.spin_glass(60, (8, 8), 1.5)[0])
    assert ensemble.homogeneous
    assert "not translation-invariant" in findings.warnings[0]


def test_uniform_data_stays_with_the_ladder():
    for seed in range(10):
        assert prepared(known.gaussian_field(150, (12, 12), 0.05, seed)[0])[0].is_regular
        assert prepared(known.markov_chain(150, 40, seed)[0])[0].is_regular
    assert Ising(size=4, snapshots=8).sample(0).data.homogeneous is True


def test_a_run_turns_away_before_any_stage_unless_it_began_without_local_weights():
    class Log(Workspace, list):
        stored = None

        def fall_back(self):
            self.append("turn")

        def load(self, stage):
            self.append(stage)
            return self.stored

        def save(self, stage, checkpoint):
            self.saved = checkpoint

    data = mice.Snapshots(known.spin_glass(300, (4, 4), 1.5)[0])
    settings, log = mice.Settings(chain=mice.Chain(steps=8, audit_steps=0, noise=0.01)), Log()
    estimate(data, "auto", 0, settings, log)
    assert log[0] == "turn"
    assert set(log[1:]) == {"chain"}
    estimate(data, "chain", 0, settings, log)
    log.stored = {**log.saved, "hyper_parameters": {}}
    assert "not translation-invariant" in estimate(data, "chain", 0, settings, log).warnings[0]


def test_more_units_than_a_site_can_see_draw_a_warning():
    rng = np.random.default_rng(0)
    drive = rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 300))
    assert "no geometry" in prepared(drive + rng.normal(size=(1000, 300)) > 0)[1].warnings[-1]
    line = known.gaussian_field(1000, (300,), 0.5)[0] + rng.normal(size=300)
    assert not prepared(line)[1].warnings


def test_a_cold_glass_repeats_by_chance_and_a_warm_one_does_not():
    cold, warm = (known.spin_glass(2000, (12, 12), each)[0] for each in (0.5, 3.0))
    assert len(np.unique(cold, axis=0)) < len(prepared(cold)[0].values) == 2000
    assert len(prepared(np.concatenate([warm, warm[:500]]))[0].values) == 2000

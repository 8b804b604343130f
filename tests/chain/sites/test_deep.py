"""The deep chain, and what `auto` makes of it."""

import copy
import itertools
import math
from dataclasses import replace

import known
import numpy as np
import pytest
import rules
import torch
from helpers import prepared, quick
from hypothesis import given
from hypothesis import strategies as st

import mice
from mice.api import estimate
from mice.chain.sites.deep import DeepModel
from mice.chain.sites.deep_estimator import slowness
from mice.lattice.ensemble import Box
from mice.lattice.sites import discrete_sites
from mice.lattice.sites.channels import Channels
from mice.statistics.measurement import Measurement
from mice.systems import Automaton, Dimers
from mice.training.workspace import Workspace

DEEP = mice.Settings(chain=mice.Chain(steps=60, audit_steps=0, noise=2e-3, layers=2))


def model(sites, sides, wraps, layers=3):
    torch.manual_seed(0)
    chain = mice.Chain(layers=layers, width=16, context=12)
    network = DeepModel(sites, Box(sides, tuple(wraps)), chain)
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    corner = torch.zeros(1, len(sides), dtype=torch.long)
    return lambda values, present: network({"values": values, "present": present, "corner": corner})


@pytest.mark.parametrize("sides", [(9,), (3, 3), (2, 2, 2), (2, 2)])
@given(st.data())
def test_the_probabilities_of_all_states_of_a_region_add_up_to_one(sides, data):
    """They would not if any site saw itself, a later site or channel, or an empty place."""
    sites, shape = discrete_sites(2, correlations=(0.0,)), sides
    if sides == (2, 2):
        sites, shape = Channels(2, parts=(sites, sites)), (2, 2, 2)
    flags = st.lists(st.booleans(), min_size=math.prod(sides), max_size=math.prod(sides))
    present = torch.tensor(data.draw(flags)).view(sides)
    states = torch.tensor(list(itertools.product((0, 1), repeat=math.prod(shape))))
    network = model(sites, sides, [True] * len(sides) if len(sides) > 1 else [False])
    with torch.no_grad():
        log_p = network(states.view(-1, *shape).byte(), present.expand(len(states), *sides))
    free = int((~present).sum()) * sites.channels
    assert float(log_p.flatten(1).sum(1).exp().sum()) == pytest.approx(2**free, rel=1e-4)


@pytest.mark.parametrize("sides", [(24,), (12, 10), (8, 8, 8)])
def test_on_a_torus_a_site_sees_at_most_half_way_round(sides):
    sites = discrete_sites(2, correlations=(0.0,))
    values = torch.zeros(2, *sides, dtype=torch.uint8)
    values[1].view(-1)[0] = 1
    with torch.no_grad():
        log_p = model(sites, sides, [True] * len(sides), layers=12)(values, values < 2)
    changed = (log_p[0] - log_p[1]).abs() > 1e-6
    assert changed.sum() > 5
    for axis, side in enumerate(sides):
        assert not changed[(0,) * axis][side // 2 + 1 :].any()


def test_auto_finds_a_rule_and_its_ring_that_no_pair_of_sites_shows():
    system = Automaton(rule=90, noise=0.1, size=16, steps=16, snapshots=1200)
    settings = mice.Settings(
        quick(largest=2, audit_steps=80).ladder, mice.Chain(steps=50, noise=2e-3)
    )
    found = mice.estimate_entropy(system.sample(0).data.values, settings=settings)
    assert found.method == "chain"
    assert any("likelihood: open, periodic" in note for note in found.notes)
    # So short a training leaves a bar that varies with the processor's rounding. Pairs give ln 2.
    assert abs(found.entropy - system.reference()) < min(3 * found.error, 0.02)
    assert found.error < 0.04


def test_rings_with_an_order_of_their_own_are_in_the_error_bar():
    rng = np.random.default_rng(0)
    values = rng.integers(2, size=(1000, 12, 1)).repeat(12, 2)
    chain = replace(DEEP.chain, steps=200, batch_size=64, learning_rate=0.015)
    found = mice.estimate_entropy(
        values, periodic=True, method="chain", settings=mice.Settings(chain=chain)
    )
    assert 0.03 < math.log(2) / 12 - found.entropy < 2 * found.error


def test_an_interrupted_deep_chain_resumes_to_the_same_digits(monkeypatch):
    class Interrupted(Workspace, dict):
        keeps_checkpoints, calls = True, 0

        def load(self, stage):
            return copy.deepcopy(self.get(stage))

        def save(self, stage, checkpoint):
            self[stage], self.calls = copy.deepcopy(checkpoint), self.calls + (stage == "deep")
            if self.calls == 3:
                raise InterruptedError

    data = mice.Snapshots(Automaton(size=8, steps=8, snapshots=100).sample(0).data.values)
    settings, workspace = (
        mice.Settings(chain=replace(DEEP.chain, steps=20, audit_steps=0)),
        Interrupted(),
    )
    whole = estimate(data, "chain", 0, settings, Workspace())
    monkeypatch.setattr("mice.training.fit.CHECKPOINT_SECONDS", -1)
    with pytest.raises(InterruptedError):
        estimate(data, "chain", 0, settings, workspace)
    assert estimate(data, "chain", 0, settings, workspace) == whole


def test_an_undecided_axis_is_in_the_ladders_error_bar():
    system = Automaton(noise=0.2, size=32, steps=32, snapshots=1000)
    values, settings = system.sample(0).data.values, quick(largest=8)
    found = mice.estimate_entropy(values, method="ladder", settings=settings)
    declared = mice.estimate_entropy(values, periodic=False, method="ladder", settings=settings)
    assert found.entropy == declared.entropy
    assert found.error**2 - declared.error**2 > (found.entropy - system.reference()) ** 2 / 4


def test_rare_bits_stay_at_the_entropy_of_independent_sites():
    values, exact = rules.rare_bits(6000, 40)
    found = mice.estimate_entropy(values, settings=quick())
    assert abs(found.entropy - exact) < 3 * found.error < 0.015


def test_a_network_that_learns_nothing_gives_no_more_than_independent_sites():
    values, exact = known.independent_sites(200, (16, 16))
    starved = mice.Settings(chain=mice.Chain(steps=2, audit_steps=0, noise=0.01))
    found = mice.estimate_entropy(values, method="chain", settings=starved)
    assert found.entropy == pytest.approx(exact, abs=0.015)


def test_one_image_is_named_and_measured():
    field, exact = known.gaussian_field(1, (300, 300), 0.5)
    assert "[None]" in prepared(field[0])[1].warnings[0]
    assert not prepared(known.gaussian_field(300, (300,), 0.5)[0])[1].warnings
    found = mice.estimate_entropy(field, method="chain", settings=DEEP)
    assert abs(found.entropy - exact) < 3 * found.error < 0.06


def test_a_drift_along_one_axis_draws_the_warning():
    walls = (
        np.random.default_rng(0).random((200, 16, 16)) < np.linspace(0.5, 0.05, 200)[:, None, None]
    )
    warnings = prepared(
        (walls.cumsum(2) + np.random.default_rng(1).integers(2, size=(200, 16, 1))) % 2
    )[1].warnings
    assert any(each.code == "drift" and "local_entropy" in each for each in warnings)


def test_dimers_visit_the_coverings_that_kasteleyn_counts_equally():
    system = Dimers(size=4, snapshots=12000)
    counts = np.unique(system.sample(0).data.values, axis=0, return_counts=True)[1]
    assert len(counts) == 272 == round(math.exp(16 * system.reference()))
    assert counts.var() / counts.mean() == pytest.approx(1, abs=4 * math.sqrt(2 / 272))


def test_an_automaton_without_noise_follows_its_rule():
    cells = Automaton(rule=30, noise=0, size=9, steps=5, snapshots=3).sample(0).data.values
    left, right = np.roll(cells, 1, 2), np.roll(cells, -1, 2)
    assert np.array_equal(cells[:, 1:], (left ^ (cells | right))[:, :-1])


@given(st.floats(0.3, 0.5), st.floats(0.5, 3))
def test_the_allowance_for_more_training_follows_any_power_of_the_steps(power, size):
    def trained(steps):
        left, before = size * steps**-power, size * (steps / 2) ** -power
        return Measurement(-left, [0.0], "trained", unfinished=2 * (before - left))

    short, long = trained(200), trained(2200)
    assert slowness(short, long) * long.unfinished == pytest.approx(-long.value)

"""Sites with several values."""

import math
from dataclasses import replace

import numpy as np
import pytest
import rules
import torch
from helpers import prepared, quick

import mice
from mice.findings import Findings
from mice.lattice.sites import Declared, code_sites, describe_sites, stored_sites

FIELD, ENTROPY = rules.mixed_fields(400, (12, 12), (1e-3, 1e3))
LABELS = np.random.default_rng(0).integers(6, size=(200, 10, 10))
SHORT = replace(quick(largest=4, steps=100), chain=mice.Chain(steps=100, audit_steps=0, layers=2))


@pytest.mark.parametrize("method", ["auto", "ladder"])
def test_mixed_fields_of_unequal_scales_have_their_entropy(method):
    found = mice.estimate_entropy(FIELD, channels=-1, method=method, settings=SHORT)
    assert abs(found.entropy - ENTROPY) < 3 * found.error < 0.2


@pytest.mark.parametrize("method", ["auto", "ladder"])
def test_a_channel_that_follows_from_the_other_adds_nothing(method):
    values = np.stack([LABELS, 5 * LABELS % 6], 1)
    found = mice.estimate_entropy(values, channels=1, method=method, settings=SHORT)
    assert abs(found.entropy - math.log(6)) < 3 * found.error < 0.45


@pytest.mark.parametrize("method", ["naive", "compression"])
def test_a_baseline_counts_every_channel(method):
    noise = np.random.default_rng(0).normal(size=(60, 16, 16, 2)) * [1e-2, 3e2]
    found = mice.estimate_entropy(noise, channels=3, method=method)
    assert found.entropy == pytest.approx(math.log(3 * 2 * math.pi * math.e), abs=0.2)


def test_a_complex_number_is_two_channels_on_any_axis():
    ensemble = prepared(FIELD, channels=-1)[0]
    for same in (prepared(FIELD @ [1, 1j]), prepared(np.moveaxis(FIELD, -1, 1), channels=1)):
        assert np.array_equal(same[0].values, ensemble.values)
    assert stored_sites(**describe_sites(ensemble.sites)) == ensemble.sites


def test_few_joint_states_become_one_label():
    assert prepared(np.stack([LABELS > 2, LABELS % 3], -1), channels=-1)[0].sites.states == 6


def test_a_short_axis_draws_a_warning_until_channels_is_given():
    def codes(**declared):
        return [each.code for each in prepared(FIELD / [1e-3, 1e3], **declared)[1].warnings]

    assert "maybe_channels" in codes()
    assert "maybe_channels" not in codes(channels=None) + codes(channels=-1)


def test_the_jacobian_at_each_site_has_the_snapshots_mean():
    bent = np.exp(3 * FIELD / [1e-3, 1e3])
    coded = code_sites(bent, Declared("real", "auto", set(), 0, Findings(), True), channels=True)
    np.testing.assert_allclose(coded.log_slopes.mean((1, 2)), coded.log_jacobian, atol=1e-3)
    assert np.corrcoef(coded.log_slopes.ravel(), np.log(bent).sum(-1).ravel())[0, 1] > 0.99


def test_a_critic_gets_the_channels_last():
    crops = mice.CropDataModule(mice.Snapshots(FIELD, channels=-1, symmetries=["flip"]), (2, 3))
    assert crops.draw("train", 8, 0)["left"].shape == torch.Size([8, 2, 3, 2])


@pytest.mark.parametrize(
    ("values", "channels", "message"),
    [
        (FIELD, 4, "from -4 to 3"),
        (FIELD, True, "Give the axis"),
        (FIELD, "last", "Give the axis"),
        (FIELD, 1, "Too many channels"),
        (np.stack([FIELD[..., 0], FIELD[..., 1] > 0], -1), -1, "mixed kinds"),
        (FIELD[..., [0, 0]] * [1, 3], -1, "function of the others"),
    ],
)
def test_what_cannot_be_channels_is_refused(values, channels, message):
    with pytest.raises(ValueError, match=message):
        mice.estimate_entropy(values, channels=channels)

import math
from dataclasses import replace

import maps
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mice
from mice.findings import Findings, codes
from mice.local import chain
from mice.local.entropy import averages
from mice.local.field import field_of

BRIEF = mice.Settings(chain=mice.Chain(steps=400, batch_size=256, layers=1, context=8))


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_the_map_and_the_series_follow_a_run_that_drifts():
    chance = np.linspace(0.4, 1, 400)[:, None, None] * np.linspace(0.05, 0.5, 12)[:, None]
    values, exact = maps.markov_rows(chance, (400, 12, 16))
    found = mice.local_entropy(values, settings=BRIEF)
    misses = found.map - exact.mean(0), found.series - exact.mean((1, 2))
    for miss, error in zip(misses, (found.map_error, found.series_error), strict=True):
        assert 0.7 < rms(miss / error) < 1.3
        assert rms(error) < 0.045
    assert found.map.mean() == pytest.approx(found.estimate.entropy, abs=1e-5)
    assert found.series.mean() == pytest.approx(found.estimate.entropy, abs=1e-5)
    assert abs(found.estimate.entropy - exact.mean()) < 3 * found.estimate.error < 0.03
    assert "drift" not in codes(found.estimate.warnings)


def test_a_map_of_skewed_channels_within_a_mask():
    mask, centre = np.arange(40) % 10 > 0, np.linspace(-1, 1, 40)
    logarithms = centre[:, None] + np.random.default_rng(0).normal(size=(600, 40, 2))
    found = mice.local_entropy(np.exp(logarithms), channels=-1, mask=mask, settings=BRIEF)
    exact = 2 * (centre + math.log(2 * math.pi * math.e) / 2)
    assert np.array_equal(np.isnan(found.map), ~mask)
    assert rms(found.map - exact) < 1.5 * rms(found.map_error) < 0.2


def test_a_single_image_gets_a_smoothed_map():
    values, exact = maps.markov_rows(np.repeat([0.05, 0.45], 64)[:, None], (1, 128, 96))
    found = mice.local_entropy(
        values, settings=mice.Settings(chain=replace(BRIEF.chain, steps=1200))
    )
    clear = np.abs(np.arange(128) - 64) > 12
    assert rms((found.map - exact[0])[clear]) < 1.5 * rms(found.map_error) < 0.09
    assert found.series.shape == (1,)
    assert "smoothed" in codes(found.estimate.notes)


@given(st.lists(st.integers(24, 40), min_size=1, max_size=2), st.booleans(), st.integers(0, 1))
def test_each_site_is_held_out_and_scored_once(sides, periodic, backward):
    shape = (2, *sides) if len(sides) > 1 else (30, *sides)
    data = mice.Snapshots(np.random.default_rng(0).integers(2, size=shape), periodic=periodic)
    field, scored = field_of(data, 0, Findings()), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chain, "CHUNK", 3 ** (2 * len(sides) - 1))
        for fold in (0, 1):
            crops = chain.FoldDataModule(field, (fold, 2), 0, torch.device("cpu"))
            for batch, kept in crops.sweep(crops.splits.test, backward):
                scored += batch["index"][kept][crops.role[batch["group"][kept]] == 2].tolist()
    assert sorted(scored) == list(range(math.prod(shape)))


@pytest.mark.parametrize("count", [1, 20, 200])
def test_the_errors_are_those_of_the_noise(count):
    noise = np.random.default_rng(count).normal(size=(count, 96, 97))
    terms = (noise[..., 1:] + noise[..., :-1]) / 2  # Neighbours share a bond.
    found = averages(terms, np.ones((96, 96), bool), 1.0)
    assert rms(found.map / found.map_noise) == pytest.approx(1, abs=0.25)
    assert found.series_noise.mean() == pytest.approx(1 / 96, rel=0.25)
    assert found.noise == pytest.approx(1 / 96 / math.sqrt(count), rel=0.3)

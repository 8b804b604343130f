import math

import numpy as np
import pytest
from helpers import block_entropy, enumerate_ising, prepared
from scipy import stats

from mice.lattice.counting import count_block, site_entropy


def within_errors(measured, exact, floor=0.0):
    return abs(measured.value - exact) < 4 * np.linalg.norm(measured.influence) + floor


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (2, 2), (3, 2), (4, 2)])
def test_counted_blocks_match_enumeration(shape):
    states, weights = enumerate_ising(4, 3.0)
    values = states[np.random.default_rng(0).choice(len(states), 20000, p=weights)]
    counted = count_block(prepared(values, periodic=True)[0], shape, np.arange(20000), 0.01)
    assert within_errors(counted, block_entropy(states, weights, shape), 1e-4)
    assert np.linalg.norm(counted.influence) < 0.02


def test_the_bias_of_a_thin_count_is_removed():
    # 20,000 draws of 4,096 states: the plain count is low by 4095 / 40,000 = 0.1.
    values = np.random.default_rng(0).integers(2, size=(20000, 12))
    counted = count_block(prepared(values, periodic=False)[0], (12,), np.arange(20000), 1.0)
    assert counted.value == pytest.approx(12 * math.log(2), abs=0.02)


def test_a_block_with_too_many_states_is_not_counted():
    values = np.random.default_rng(0).integers(2, size=(200, 16, 16))
    assert count_block(prepared(values)[0], (8, 4), np.arange(200), 0.004) is None


def test_a_declared_flip_is_counted_in():
    values = (np.random.default_rng(0).random((200, 8, 8)) < 0.1).astype(int)
    ensemble, _ = prepared(values, symmetries=["flip"])
    assert site_entropy(ensemble, np.arange(200)).value == pytest.approx(math.log(2), abs=1e-9)


@pytest.mark.parametrize(
    ("draw", "kind", "exact"),
    [
        (
            lambda r, n: 1e6 + 3e-3 * r.standard_normal(n),
            "real",
            math.log(3e-3 * math.sqrt(2 * math.pi * math.e)),
        ),
        (
            lambda r, n: np.round(r.standard_normal(n), 2),
            "real",
            math.log(2 * math.pi * math.e) / 2,
        ),
        (lambda r, n: r.exponential(2, n), "real", 1 + math.log(2)),
        (lambda r, n: r.standard_cauchy(n), "real", math.log(4 * math.pi)),
        (lambda r, n: 360 * r.random(n), "angle", math.log(2 * math.pi)),
        (
            lambda r, n: 0.1 * r.standard_normal(n) % (2 * math.pi),
            "angle",
            math.log(0.1 * math.sqrt(2 * math.pi * math.e)),
        ),
    ],
)
def test_differential_entropy_of_a_site(draw, kind, exact):
    ensemble, _ = prepared(draw(np.random.default_rng(0), (400, 32, 32)), kind=kind)
    assert within_errors(site_entropy(ensemble, np.arange(400)), exact, 0.002)


def test_an_outlier_or_a_pile_at_zero_does_not_spoil_a_site():
    rng = np.random.default_rng(0)
    spoilt = rng.standard_normal((2100, 32, 32))
    spoilt[1, 3, 3] = -9999
    for values, law in (
        (spoilt, stats.norm()),
        (rng.gamma(0.1, size=(400, 32, 32)), stats.gamma(0.1)),
    ):
        found = site_entropy(prepared(values, kind="real")[0], np.arange(len(values)))
        assert within_errors(found, law.entropy(), 0.002)

import math

import maps
import numpy as np
import pytest

import mice
from mice.findings import codes

BRIEF = mice.Settings(
    mice.Ladder(steps=40), mice.Chain(steps=400, batch_size=256, layers=1, context=8)
)
BITS = np.random.default_rng(0).integers(2, size=(2000, 6, 6))
LEFT = np.broadcast_to(np.arange(6) < 3, (6, 6))


def test_two_gaussian_fields():
    field, copy, exact = maps.noisy_copy(1000, (128,), 0.7, 0.7)
    found = mice.mutual_information(field, copy, settings=BRIEF)
    assert abs(found.value - exact) < 3 * found.error < 0.03


def test_fields_of_different_kinds():
    angles = np.random.default_rng(0).uniform(-np.pi, np.pi, (1500, 64))
    flipped = np.random.default_rng(1).random(angles.shape) < 0.2
    found = mice.mutual_information(
        angles, (angles > 0) ^ flipped, kind=("angle", "auto"), settings=BRIEF
    )
    assert found.value == pytest.approx(math.log(2) - maps.wall_entropy(0.2), abs=0.025)


def test_identical_real_fields_get_a_warning():
    field = np.random.default_rng(0).normal(size=(100, 64))
    hasty = mice.Settings(chain=mice.Chain(steps=8, batch_size=64, layers=1))
    assert "infinite_information" in codes(
        mice.mutual_information(field, field, settings=hasty).warnings
    )


def test_a_disc_and_its_ring():
    field, regions, exact = maps.disc_and_ring(1000, 12, 0.5, 2, 4)
    found = mice.mutual_information(field, regions=regions, settings=BRIEF)
    assert found.value == pytest.approx(exact, rel=0.05)
    assert abs(found.value - exact) < 3 * found.error < 0.15


def test_regions_are_measured_where_they_lie_and_the_ceiling_is_named():
    field = np.random.default_rng(0).normal(size=(2000, 24))
    ends = np.arange(24) < 4, np.arange(24) >= 20
    for noise in (1.0, 0.01):
        tied = field.copy()
        tied[:, 20:] = (field[:, :4] + noise * field[:, 20:]) / math.hypot(1, noise)
        found = mice.mutual_information(tied, regions=ends, periodic=noise == 1, settings=BRIEF)
        exact = 2 * math.log1p(1 / noise**2)
        assert ("ceiling" in codes(found.warnings)) == (exact > 10)
        assert (
            4 < found.value < exact
            if exact > 10
            else abs(found.value - exact) < 3 * found.error < 0.3
        )


def test_small_discrete_regions_are_counted():
    rows, _ = maps.markov_rows(0.2, (5000, 8))
    found = mice.mutual_information(rows, regions=(np.arange(8) < 3, np.isin(np.arange(8), (3, 4))))
    assert "counted" in codes(found.notes)
    assert abs(found.value - math.log(2) + maps.wall_entropy(0.2)) < 3 * found.error < 0.03


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either a second field or regions"),
        ({"b": BITS, "regions": (LEFT, ~LEFT)}, "not both"),
        ({"b": BITS[:, :5]}, "shapes"),
        ({"b": BITS[:1000]}, "shapes"),
        ({"regions": (LEFT, LEFT.T)}, "overlap in 9"),
        ({"regions": (LEFT, LEFT & False)}, "second region is empty"),
        ({"regions": (LEFT[1:], ~LEFT)}, "lattice's shape"),
        ({"regions": LEFT}, "two boolean masks"),
        ({"b": BITS, "method": "naive"}, "choose from"),
    ],
)
def test_bad_input_gets_a_clear_error(given, message):
    with pytest.raises(mice.InputError, match=message):
        mice.mutual_information(BITS, **given)

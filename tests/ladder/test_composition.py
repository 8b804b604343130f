import itertools
import math

import numpy as np
import pytest
from helpers import block_entropy, enumerate_ising
from hypothesis import given
from hypothesis import strategies as st

from mice.ladder.climb import Climb
from mice.ladder.composition import compose
from mice.ladder.levels import doublings
from mice.lattice.ensemble import Box
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement


def climb(entropy, box, reach, influence=(0.0,), statuses=None):
    """The ladder of a system whose block entropies are known."""
    start = [1] * len(box.shape)
    levels = doublings(start, reach, box.shape, box.periodic)
    measured = [
        (each, Measurement(2 * entropy(each.block) - entropy(each.pair), list(influence), status))
        for each, status in zip(levels, statuses or itertools.repeat("counted"), strict=False)
    ]
    return Climb(box, 1.0, Measurement(entropy(start), [0.0] * len(influence), "counted"), measured)


def free_field(shape, mass, stiffness):
    waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(side) for side in shape), indexing="ij")
    spectrum = mass**2 + sum(j * (2 - 2 * np.cos(k)) for j, k in zip(stiffness, waves, strict=True))
    green = np.fft.ifftn(1 / spectrum).real

    def entropy(block):
        sites = np.array(list(np.ndindex(*block)))
        return np.linalg.slogdet(green[tuple(((sites[:, None] - sites) % shape).T)])[1] / 2

    return entropy, -np.log(spectrum).mean() / 2


def test_a_ladder_that_spans_the_box_gives_its_enumerated_entropy():
    states, weights = enumerate_ising(4, 2.5)
    box = Box((4, 4), (True, True))
    found = compose(climb(lambda shape: block_entropy(states, weights, shape), box, (4, 4)))
    assert found.entropy == pytest.approx(-weights @ np.log(weights) / 16, abs=1e-12)
    assert found.levels[-1].entropy == pytest.approx(found.entropy)
    assert found.error == 0


@pytest.mark.parametrize(
    ("shape", "stiffness", "reach"),
    [((200,), (1,), (32,)), ((48, 80), (1, 0.3), (16, 16)), ((16, 16, 16), (1, 0.3, 2), (8, 8, 4))],
)
def test_extrapolation_gives_the_spectral_entropy_of_a_free_field(shape, stiffness, reach):
    entropy, exact = free_field(shape, 0.5, stiffness)
    found = compose(climb(entropy, Box(shape, (True,) * len(shape)), reach))
    assert found.entropy == pytest.approx(exact, abs=1e-4)
    assert found.bulk_entropy == pytest.approx(exact, abs=1e-4)


def test_an_open_box_keeps_its_edges():
    entropy, bulk = free_field((128, 128), 0.5, (1, 0.3))
    found = compose(climb(entropy, Box((20, 36), (False, False)), (16, 16)))
    assert found.entropy == pytest.approx(entropy((20, 36)) / 720, abs=1e-5)
    assert found.entropy - bulk > 0.003


@given(
    st.floats(0, 1),
    st.floats(0, 0.3),
    st.floats(0, 0.3),
    st.floats(0, 1),
    st.integers(33, 99),
    st.booleans(),
)
def test_the_fit_is_exact_for_an_area_law_with_a_constant(s, across, along, c, side, periodic):
    def entropy(shape):
        return s * math.prod(shape) + across * shape[1] + along * shape[0] + c

    found = compose(climb(entropy, Box((side, 40), (periodic, False)), (16, 16)))
    total = entropy((side, 40)) - periodic * across * 40
    assert found.entropy == pytest.approx(total / side / 40, abs=1e-9)
    assert found.bulk_entropy == pytest.approx(s, abs=1e-9)


def test_equation_10_fails_in_an_ordered_phase_and_equation_8_drops_one_site():
    ordered = climb(lambda shape: math.log(2), Box((64, 64), (True, True)), (8, 4))
    assert compose(ordered).entropy == pytest.approx(math.log(2) / 4096)
    assert compose(ordered, "area").entropy == pytest.approx(-math.log(2) / 16)
    dropped = compose(ordered, smallest_block=False).entropy
    assert dropped == pytest.approx(compose(ordered).entropy - math.log(2))


def test_an_unresolved_level_is_named_and_left_out():
    entropy, _ = free_field((64, 64), 0.5, (1, 1))
    box = Box((64, 64), (True, True))
    spoilt = climb(
        lambda s: entropy(s) + 5 * (tuple(s) == (16, 16)),
        box,
        (16, 16),
        statuses=["trained"] * 7 + ["unresolved"],
    )
    found = compose(spoilt)
    assert found.entropy == pytest.approx(compose(climb(entropy, box, (16, 8))).entropy)
    assert found.levels[7].status == "unresolved"
    assert any("16x8 is unresolved" in text for text in found.warnings)


def test_errors_of_levels_that_share_snapshots_add_linearly():
    found = compose(climb(lambda shape: 0.0, Box((4,), (False,)), (4,), influence=(0.3, -0.4)))
    assert found.error == pytest.approx(0.5 * (1 / 2 + 1 / 4))


@pytest.mark.parametrize(("unfinished", "advised"), [(0.0, True), (0.01, False)])
def test_fewer_steps_are_not_advised_beside_more(unfinished, advised):
    warnings = Shortfall(unfinished, overfit=0.01).warnings("ladder", 0.001, particles=False)
    assert warnings[-1].code == "overfitted"
    assert ("lower ladder.steps" in warnings[-1]) == advised

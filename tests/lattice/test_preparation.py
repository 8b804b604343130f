import known
import numpy as np
import pytest
import torch
from helpers import prepared
from hypothesis import given
from hypothesis import strategies as st

import mice
from mice.findings import Findings
from mice.lattice.sites import detect_kind
from mice.lattice.sites.angle import detect_angle_unit
from mice.statistics.series import TimeCorrelation
from mice.statistics.splits import make_splits

FIELD = known.gaussian_field(200, (16, 24), 0.5)[0]
ANGLES = FIELD + np.random.default_rng(0).uniform(0, 7, (200, 1, 1))


def warned(values, text, **declared):
    return any(text in each for each in prepared(values, **declared)[1].warnings)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (FIELD, "real"),
        (FIELD > 0, "discrete"),
        (np.sign(FIELD) / 2, "discrete"),
        (np.where(FIELD > 0, "up", "down"), "discrete"),
        (1000 * FIELD, "real"),
    ],
)
def test_kind_is_detected(values, kind):
    assert detect_kind(values) == kind


@pytest.mark.parametrize(("unit", "turn"), [("radians", 2 * np.pi), ("degrees", 360), ("turns", 1)])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_angles_and_their_unit_are_detected(unit, turn, shift):
    values = (ANGLES / (2 * np.pi) % 1 - shift) * turn
    assert (detect_kind(values), detect_angle_unit(values)) == ("angle", unit)


def test_boundaries_are_detected_along_each_axis():
    assert prepared(FIELD)[0].box.periodic == (True, True)
    assert prepared(FIELD[:, :, :12])[0].box.periodic == (True, False)
    assert warned(FIELD[:, :, :12], "declared periodic", periodic=True)


def test_clean_data_draws_no_warning():
    assert prepared(FIELD, symmetries=["flip", "mirror", "half_turn"])[1].warnings == []


def test_faults_in_the_data_draw_warnings():
    assert warned(np.concatenate([FIELD, FIELD]), "200 of 400 snapshots are duplicates")
    assert warned(FIELD * np.linspace(1, 2, 200)[:, None, None], "drift")
    assert warned(FIELD + np.linspace(0, 1, 24), "not translation-invariant")
    assert warned(FIELD + 0.5, "symmetry 'flip'", symmetries=["flip"])
    sheared = FIELD + np.roll(FIELD, (1, 1), (1, 2))
    assert warned(sheared, "symmetry 'mirror'", symmetries=["mirror"])
    assert not warned(sheared, "symmetry", symmetries=["half_turn"])


def test_correlated_snapshots_are_worth_fewer():
    # The field's autocorrelation is 0.8**t, so 2τ = 1.8 / 0.2.
    splits = prepared(known.gaussian_field(3000, (8, 8), 0.7, memory=0.8)[0])[0].splits
    assert 3000 / splits.effective == pytest.approx(9, rel=0.3)
    assert splits.gap >= 8
    assert prepared(FIELD)[0].splits.effective == 200


@given(st.integers(16, 3000), st.integers(0, 40), st.sampled_from([1e5, 2e6, 1e8]))
def test_splits_are_disjoint_and_keep_their_gap(count, gap, size):
    splits = make_splits(
        np.arange(count), TimeCorrelation(1 + gap, gap), count, size, mice.Split(), Findings()
    )
    parts = (splits.train, splits.validation, splits.test)
    assert min(map(len, parts)) >= 2
    for first, second in ((0, 1), (0, 2), (1, 2)):
        assert np.abs(parts[first][:, None] - parts[second]).min() > splits.gap
    assert np.all(np.diff(splits.group) >= 0)


def test_one_large_snapshot_is_split_in_space():
    ensemble, findings = prepared(known.gaussian_field(1, (128, 128), 0.5)[0])
    assert ensemble.values.shape == (16, 32, 32)
    assert ensemble.box.shape == (128, 128)
    assert "split in space" in findings.warnings[0]


def test_tensors_are_read_and_never_changed():
    tensor = torch.tensor(FIELD, dtype=torch.float32, requires_grad=True)
    assert prepared(tensor)[0].sites.kind == "real"
    np.testing.assert_array_equal(tensor.detach(), FIELD.astype("f4"))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.where(FIELD > 2, np.nan, FIELD), {}, "NaN"),
        (FIELD[0, 0], {}, "shape"),
        (FIELD[:0], {}, "shape"),
        (FIELD[:2, :4, :4], {}, "Too little"),
        (np.broadcast_to(np.int8(1), (2**20, 64, 64)), {}, "Too much"),
        ([[1, 0], [1]], {}, "one shape"),
        (FIELD * 1j, {"channels": None}, "complex"),
        (np.maximum(FIELD, 0), {}, "not finite"),
        (np.round(FIELD * 1000), {}, "kind=real"),
        (np.random.default_rng(0).random((50, 50)), {}, "kind=real or kind=angle"),
        (FIELD, {"kind": "discrete"}, "256 states"),
        (FIELD, {"kind": "spin"}, "choose from"),
        (FIELD, {"periodic": [True]}, "each of the 2 axes"),
        (FIELD, {"symmetries": ["glide"]}, "Unknown symmetry"),
        (FIELD, {"method": "guess"}, "choose from"),
        (FIELD, {"seed": -1}, "seed"),
        (mice.Snapshots(FIELD, labels={"T": np.arange(200) // 100}), {}, "label 'T'"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(ValueError, match=message):
        mice.estimate_entropy(values, **options)


def test_recurring_ground_states_are_not_duplicates():
    board = np.indices((12, 12)).sum(0) % 2
    values = board ^ (np.random.default_rng(0).random((500, 12, 12)) < 0.002)
    assert len(prepared(values)[0].values) == 500


def test_a_field_with_two_wells_is_not_taken_for_angles():
    with pytest.raises(ValueError, match="kind=real"):
        detect_kind((FIELD > 0) + 0.1 * np.random.default_rng(0).standard_normal(FIELD.shape))

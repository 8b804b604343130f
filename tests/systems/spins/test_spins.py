"""The spin samplers, against enumeration, exact solutions and quadrature."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chi2

from mice.systems import XY, Ising, Triangular

OPERATIONS = {
    "flip": np.negative,
    "rotation": lambda values: values + 0.7,
    "mirror": lambda values: values[:, ::-1],
    "half_turn": lambda values: values[:, ::-1, ::-1],
    "transpose": lambda values: values.swapaxes(1, 2),
}


def energies(system, values):
    """Per site, for each snapshot."""
    values = values.astype(float)
    down, right, diagonal = (np.roll(values, shift, (1, 2)) for shift in [(1, 0), (0, 1), (1, 1)])
    if isinstance(system, XY):
        local = -np.cos(values - down) - np.cos(values - right) - system.field * np.cos(values)
    elif isinstance(system, Triangular):
        local = values * (down + right + diagonal - system.field)
    else:
        local = -values * (down + right + system.field)
    return local.mean(axis=(1, 2))


def assert_measured(sample, name, exact, slack=0.0):
    observables = sample.observables
    assert abs(observables[name] - exact) < 4 * observables[f"{name}_error"] + slack


@pytest.mark.parametrize(
    "system",
    [
        Ising(2.5, 0.0, 4, 6000),
        Ising(2.5, -0.2, 4, 6000),
        Ising(3.0, 0.3, 3, 6000),
        Ising(3.0, 0.0, 2, 6000, "metropolis"),
        Ising(2.5, 0.2, 4, 6000, "metropolis"),
        Ising(50.0, 0.0, 3, 6000, "metropolis"),
        Triangular(0.1, 0.0, 3, 6000),
        Triangular(0.1, 0.0, 4, 6000),
        Triangular(1.5, 0.0, 4, 6000),
        Triangular(1.0, 0.5, 4, 6000),
        Triangular(0.8, -2.0, 3, 6000),
    ],
    ids=repr,
)
def test_states_follow_the_enumerated_distribution(system):
    sites = system.size**2
    states = 2 * (np.arange(2**sites)[:, None] >> np.arange(sites) & 1) - 1
    exact = energies(system, states.reshape(-1, system.size, system.size))
    weights = softmax(-sites * exact / system.temperature)
    sample = system.sample(seed=0)

    drawn = (sample.data.values.reshape(-1, sites) > 0) @ (1 << np.arange(sites))
    expected = weights * system.snapshots
    # Likely states are counted singly, and the others by their energy, with the rarest pooled.
    _, levels = np.unique(exact.round(9), return_inverse=True)
    levels = np.where(np.bincount(levels, expected)[levels] < 10, 0, levels + 1)
    _, bins = np.unique(
        np.where(expected >= 10, -1 - np.arange(2**sites), levels), return_inverse=True
    )
    means = np.bincount(bins, expected)
    counts = np.bincount(bins[drawn], minlength=len(means))
    assert ((counts - means) ** 2 / np.maximum(means, 5)).sum() < chi2.isf(1e-5, len(means))

    mean = weights @ exact
    capacity = sites * weights @ (exact - mean) ** 2 / system.temperature**2
    assert_measured(sample, "energy", mean, slack=2e-4)
    assert_measured(sample, "heat_capacity", capacity, slack=2e-3)


@pytest.mark.parametrize(
    ("system", "energy", "slack"),
    [
        (Ising(1.0, size=32, snapshots=1000), -1.997160, 0),
        (Ising(2.269, size=32, snapshots=2000), -1.434001, 0),
        (Ising(2.269, size=8, snapshots=2000, update="metropolis"), -1.491801, 0),
        (Ising(4.0, size=32, snapshots=1000), -0.557272, 0),
        (Triangular(1.0, size=36, snapshots=1000), -0.931143, 0),
        (Triangular(3.0, size=18, snapshots=1000), -0.590301, 0),
        # The slack covers the table's precision and the finite size.
        (XY(0.1, 0.0, 16, 1000), -1.9493, 5e-4),
        (XY(0.7, 0.0, 24, 1000), -1.6012, 1e-3),
        (XY(2.0, 0.0, 16, 1000), -0.5474, 3e-4),
        (XY(0.9, 0.1, 24, 1000), -1.5566, 3e-4),
        (XY(0.1, 1.0, 16, 1000), -2.9496, 3e-4),
        (XY(1.2, -1.0, 16, 1000), -2.2904, 3e-4),
    ],
    ids=repr,
)
def test_energy_matches_the_reference_and_snapshots_are_independent(system, energy, slack):
    sample = system.sample(seed=1)
    series = energies(system, sample.data.values)
    assert sample.observables["energy"] == pytest.approx(series.mean(), abs=1e-6)
    assert sample.observables["energy_variance"] == pytest.approx(series.var(), rel=1e-3)
    assert_measured(sample, "energy", energy, slack)
    assert np.corrcoef(series[1:], series[:-1])[0, 1] < 0.1 + 3 / np.sqrt(len(series))
    assert not sample.warnings


def triangular_torus_energy(temperature, size):
    """From the four Pfaffians of the periodic lattice, one for each kind of boundary."""

    def log_partition(coupling):
        cosh, sinh = np.cosh(2 * coupling), -np.sinh(2 * coupling)
        logs = []
        for shift_a, shift_b in [(0.5, 0.5), (0.5, 0), (0, 0.5), (0, 0)]:
            a = 2 * np.pi * (np.arange(size)[:, None] + shift_a) / size
            b = 2 * np.pi * (np.arange(size) + shift_b) / size
            modes = cosh**3 + sinh**3 - sinh * (np.cos(a) + np.cos(b) + np.cos(a + b))
            logs.append(np.log(modes).sum() / 2)
        return logs[0] + np.log(np.exp(np.array(logs) - logs[0]) @ [1, 1, 1, -1])

    step = 1e-4
    lower, upper = (log_partition(1 / temperature + k * step) for k in (-1, 1))
    return (lower - upper) / (2 * step * size**2)


def test_cold_triangular_energy_matches_the_finite_torus():
    # Here the defects are few, and are far apart only if the chain moves them well.
    sample = Triangular(0.5, size=24, snapshots=4000).sample(seed=0)
    assert_measured(sample, "energy", triangular_torus_energy(0.5, 24))


def test_cold_triangular_chain_changes_its_tilt():
    system = Triangular(0.1, size=18, snapshots=8000)
    values = system.sample(seed=0).data.values
    assert energies(system, values) == pytest.approx(-1)
    tilts = (values[:, 0] == np.roll(values[:, 0], 1, axis=1)).sum(axis=1) - system.size // 3
    # The Gaussian height field gives each of the six least tilts a weight of exp(−4π/√3), and
    # four of them show along a row.
    expected = 4 * np.exp(-4 * np.pi / np.sqrt(3)) * len(tilts)
    assert abs(np.count_nonzero(tilts) - expected) < 3 * np.sqrt(expected)


def test_xy_in_a_field_matches_quadrature_on_four_sites():
    system = XY(1.5, 0.7, size=2, snapshots=8000)
    grid = 2 * np.pi * np.indices((16,) * 4).reshape(4, -1).T.reshape(-1, 2, 2) / 16
    exact = energies(system, grid)
    assert_measured(system.sample(seed=0), "energy", softmax(-4 * exact / 1.5) @ exact)


@pytest.mark.parametrize("field", [0.0, 0.4])
@pytest.mark.parametrize("model", [Ising, Triangular, XY])
def test_exactly_the_true_symmetries_are_declared(model, field):
    system = model(temperature=4.0, field=field, size=6, snapshots=20)
    data = system.sample(seed=0).data
    before = energies(system, data.values)
    kept = {
        name
        for name, operation in OPERATIONS.items()
        if np.allclose(energies(system, operation(data.values)), before, atol=1e-5)
    }
    assert set(data.symmetries) == kept
    assert ("mirror" in kept) == (model is not Triangular)


@pytest.mark.parametrize("update", ["cluster", "metropolis"])
def test_cold_ising_visits_both_ordered_states_at_random(update):
    values = Ising(0.5, size=16, snapshots=1000, update=update).sample(seed=0).data.values
    assert values.dtype == np.int8
    signs = values.mean(axis=(1, 2))
    assert np.abs(signs).min() > 0.98
    assert abs(signs.mean()) < 0.13
    assert abs(np.mean(signs[1:] * signs[:-1])) < 0.13


def test_angles_are_radians_in_range():
    data = XY(0.5, -1.0, size=8, snapshots=50).sample(seed=0).data
    assert (data.kind, data.angle_unit, data.values.dtype) == ("angle", "radians", np.float32)
    assert np.abs(data.values.astype(float)).max() < np.pi


def test_correlated_snapshots_are_reported(monkeypatch):
    monkeypatch.setattr("mice.systems.spins.ising._IsingChain.longest_spacing", 1)
    sample = Ising(size=16, snapshots=1000, update="metropolis").sample(seed=0)
    assert sample.observables["autocorrelation_time"] > 2
    assert "system.update=cluster" in sample.warnings[0]


def test_a_cold_triangular_side_should_be_a_multiple_of_three():
    assert "system.size=9" in Triangular(0.3, size=8, snapshots=10).sample(seed=0).warnings[0]


def test_references():
    assert Ising().reference() == pytest.approx(0.302162, abs=1e-6)
    assert Triangular().reference() == pytest.approx(0.413908, abs=1e-6)
    assert XY().reference() == 0.9838
    for unknown in (Ising(field=0.1), Triangular(field=0.1), XY(0.95), XY(size=4)):
        assert unknown.reference() is None

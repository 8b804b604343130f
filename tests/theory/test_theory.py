"""The exact results, against tables, enumeration and independent quadrature."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import entr, softmax

from mice import theory
from mice.errors import InputError

T_C = theory.ISING_CRITICAL_TEMPERATURE
SOLUTIONS = {
    "onsager": theory.onsager,
    "wannier": theory.wannier,
    "kaufman 32": lambda temperature: theory.kaufman(temperature, 32),
    "kaufman 64": lambda temperature: theory.kaufman(temperature, 64),
}


@pytest.mark.parametrize(
    ("name", "temperature", "entropy", "energy", "heat_capacity"),
    [
        ("kaufman 32", 2.3, 0.323997, -1.375466, 1.901),
        ("kaufman 64", 1.0, 0.003357, -1.997160, 0.023),
        ("kaufman 64", 2.269, 0.302162, -1.424344, 2.190),
        ("kaufman 64", 5.0, 0.648885, -0.428229, 0.098),
        ("onsager", 1.5, 0.038218, -1.951117, 0.197),
        ("onsager", 2.25, 0.284843, -1.463103, 2.054),
        ("onsager", 2.3, 0.337723, -1.342866, 1.823),
        ("wannier", 0.1, 0.323066, -1.000001, 0.000),
        ("wannier", 0.5, 0.329225, -0.997304, 0.037),
        ("wannier", 1.0, 0.413908, -0.931143, 0.202),
        ("wannier", 4.0, 0.640012, -0.494413, 0.081),
    ],
)
def test_solutions_match_the_tables(name, temperature, entropy, energy, heat_capacity):
    result = SOLUTIONS[name](temperature)
    assert result[:2] == pytest.approx((entropy, energy), abs=2e-6)
    assert result.heat_capacity == pytest.approx(heat_capacity, abs=2e-3)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("temperature", [0.05, 1.5, T_C, 3.0, 100.0])
def test_kaufman_matches_enumeration(size, temperature):
    sites = size * size
    spins = (2 * (np.arange(2**sites)[:, None] >> np.arange(sites) & 1) - 1).reshape(-1, size, size)
    energies = -(spins * (np.roll(spins, 1, 1) + np.roll(spins, 1, 2))).sum(axis=(1, 2))
    weights = softmax(-energies / temperature)
    mean = weights @ energies
    exact = np.array([entr(weights).sum(), mean, weights @ (energies - mean) ** 2 / temperature**2])
    assert theory.kaufman(temperature, size) == pytest.approx(exact / sites, abs=1e-7)


def test_onsager_at_the_critical_point():
    catalan = 0.915965594177219
    entropy = math.log(2) / 2 + 2 * catalan / math.pi - math.sqrt(2) / T_C
    assert theory.onsager(T_C) == pytest.approx((entropy, -math.sqrt(2), math.inf), abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.sampled_from(sorted(SOLUTIONS)), st.floats(0.05, 100).filter(lambda t: abs(t - T_C) > 0.01)
)
def test_heat_capacity_is_the_slope_of_energy_and_of_entropy(name, temperature):
    step = 1e-5
    lower, middle, upper = (SOLUTIONS[name](temperature * (1 + k * step)) for k in (-1, 0, 1))
    assert 0 <= middle.entropy <= math.log(2)
    capacity = pytest.approx(middle.heat_capacity, abs=1e-5)
    assert (upper.entropy - lower.entropy) / (2 * step) == capacity
    assert (upper.energy - lower.energy) / (2 * step * temperature) == capacity


def test_xy_table():
    assert len(theory.xy_table()) == 25
    assert theory.xy_entropy(0.9) == 0.9838
    assert theory.xy_entropy(0.1 + 0.2, -1) == 0.0905
    assert theory.xy_entropy(0.95) is None


@pytest.mark.parametrize(("field", "information"), [(0.1, 2.802), (1.0, 1.034)])
def test_harmonic_information_of_two_quarter_boxes(field, information):
    assert theory.harmonic_information((16, 32), field, 64) == pytest.approx(information, abs=1e-3)


@pytest.mark.parametrize("block", [(1, 1), (2, 3), (3, 2), (3, 6)])
def test_harmonic_information_matches_the_inverse_hessian(block):
    size, field = 6, 0.3
    ring = 2 * np.eye(size) - np.roll(np.eye(size), 1, 0) - np.roll(np.eye(size), -1, 0)
    hessian = np.kron(ring, np.eye(size)) + np.kron(np.eye(size), ring) + field * np.eye(size**2)
    sites = np.arange(size**2).reshape(size, size)[: 2 * block[0], : block[1]].ravel()
    a, b, both = (
        np.linalg.slogdet(np.linalg.inv(hessian)[np.ix_(part, part)])[1]
        for part in (*np.split(sites, 2), sites)
    )
    assert theory.harmonic_information(block, field, size) == pytest.approx((a + b - both) / 2)


@pytest.mark.parametrize(
    ("temperature", "field"), list(itertools.product([0.02, 0.5, 3], [0, 0.1, 1]))
)
def test_two_spins_match_quadrature_over_both_angles(temperature, field):
    angles = np.linspace(-np.pi, np.pi, 300, endpoint=False)
    a, b = np.meshgrid(angles, angles)
    joint = softmax((np.cos(a - b) + field * (np.cos(a) + np.cos(b))) / temperature)
    exact = 2 * entr(joint.sum(axis=0)).sum() - entr(joint).sum()
    assert theory.two_spin_information(temperature, field) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("field", [0.1, 1.0, 5.0])
def test_two_spins_tend_to_the_harmonic_limit(field):
    limit = theory.two_spin_harmonic_information(field)
    assert theory.two_spin_information(1e-5, field) == pytest.approx(limit, abs=1e-4)


def test_high_temperature_laws_hold_for_one_bond():
    xy = theory.xy_high_temperature_information(1, 50)
    assert theory.two_spin_information(50) == pytest.approx(xy, rel=1e-3)
    ising = math.log(2) - entr(softmax([1 / 50, -1 / 50])).sum()
    assert theory.ising_high_temperature_information(1, 50) == pytest.approx(ising, rel=1e-3)


@pytest.mark.parametrize(
    ("entropy", "pressure"),
    [
        (theory.hard_disk_excess_entropy, lambda x: (1 + x**2 / 8) / (1 - x) ** 2),
        (theory.hard_sphere_excess_entropy, lambda x: (1 + x + x**2 - x**3) / (1 - x) ** 3),
    ],
)
def test_fluid_entropies_integrate_their_equations_of_state(entropy, pressure):
    assert entropy(0.45) == pytest.approx(-quad(lambda x: (pressure(x) - 1) / x, 0, 0.45)[0])


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (theory.onsager, (0,)),
        (theory.wannier, (math.nan,)),
        (theory.kaufman, (2.0, 4.5)),
        (theory.harmonic_information, ((4, 4), 0.0, 16)),
        (theory.harmonic_information, ((9, 4), 1.0, 16)),
        (theory.two_spin_harmonic_information, (0,)),
        (theory.hard_disk_excess_entropy, (1.0,)),
    ],
)
def test_bad_arguments_are_refused(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)


def test_the_ideal_gas_has_argons_standard_entropy_and_that_of_mixing():
    volume = 1.380649e-23 * 298.15 / 1e5
    pure = theory.ideal_gas_entropy(298.15, volume, [39.948])
    assert 8.314462618 * pure == pytest.approx(154.846, abs=0.003)  # CODATA
    mixed = theory.ideal_gas_entropy(298.15, volume, [39.948] * 2, [0.5, 0.5])
    assert mixed - pure == pytest.approx(np.log(2))

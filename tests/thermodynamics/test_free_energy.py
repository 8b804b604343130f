"""Absolute entropies and free energies, against tables and a harmonic crystal's closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
from scipy import constants
from solvable_molecules import WATER, gas, turned

import mice
from mice.findings import Findings
from mice.thermodynamics.free_energy import summarise
from mice.thermodynamics.ideal import ideal_gas

BRIEF = mice.Settings(surrogate=mice.Surrogate(effort=0.05, audit_steps=0, triplets=False))
KT, VOLUME = constants.k / constants.e, constants.k * 298.15 / constants.bar * 1e30
"""In eV/K; and in Å³, that of a molecule of gas at 298.15 K and 1 bar."""


@pytest.mark.parametrize(
    ("shape", "species", "masses", "tabulated"),
    [
        ([[0, 0, 0]], [0], [39.948], 154.85),
        (WATER, [0, 1, 1], [15.999, 1.008], 188.83),
        ([*WATER, [0, 0.15, 0]], [0, 1, 1, 2], [15.999, 1.008, 0], 188.83),
        ([[0, 0, 0], [1.0977, 0, 0]], [0, 0], [14.007], 191.61),
    ],
    ids=["argon", "water", "water with a massless site", "nitrogen"],
)
def test_ideal_gases_have_their_tabulated_entropies(shape, species, masses, tabulated):
    data = gas(shape, species, 100, 80, (100 * VOLUME) ** (1 / 3), masses=masses, length_unit=1e-10)
    found = mice.estimate_free_energy(data, 298.15, pressure=1, settings=BRIEF)
    assert found.molar_entropy == pytest.approx(tabulated, abs=0.3)
    assert found.gibbs_energy is None


def test_a_molecule_that_flexes_adds_its_quantum_vibration():
    """Chlorine, at 560 cm⁻¹, has 223.08 J/(mol K), of which the vibration gives 2.2."""
    rng, omega = np.random.default_rng(0), 2 * np.pi * 100 * constants.c * 556
    spread = np.sqrt(constants.k * 298.15 / (35.45 / 2 * constants.m_u)) / omega * 1e10
    side = (100 * VOLUME) ** (1 / 3)
    bonds = turned([[0, 0, 0], [1, 0, 0]], (60, 100), rng) * rng.normal(
        1.99, spread, (60, 100, 1, 1)
    )
    positions = (side * rng.random((60, 100, 1, 3)) + bonds).reshape(60, -1, 3)
    found = mice.estimate_free_energy(
        positions, 298.15, box=side, masses=35.45, length_unit="angstrom", settings=BRIEF
    )
    assert ideal_gas(found.estimate, 298.15, 1e-10).entropy * constants.R == pytest.approx(
        223.08, abs=0.15
    )


@pytest.fixture(scope="module")
def crystal():
    """Atoms of 28 Da on an fcc lattice at 300 K, joined by springs, with their forces and energies;
    and ħω/kT of their modes."""
    cells, stiffness, length = 5, 1500, 2.5
    data = solvable.harmonic(80, cells, stiffness, np.eye(3))[0]
    points, sites, _ = solvable.lattice(cells, vectors := (1 - np.eye(3)) / np.sqrt(2))
    hessian = np.zeros((len(sites), 3, len(sites), 3))
    for step in np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [1, 0, -1]]):
        bond = np.eye(len(sites))[
            np.ravel_multi_index((points + step).T, (cells,) * 3, "wrap")
        ] - np.eye(len(sites))
        hessian += stiffness * np.einsum(
            "ij,a,b->iajb", bond.T @ bond, step @ vectors, step @ vectors
        )
    hessian = hessian.reshape(3 * len(sites), -1) * KT * 300 / length**2
    moves = length * (np.array(data.positions) - sites).reshape(80, -1)
    stored = {
        "forces": list((-moves @ hessian).reshape(80, -1, 3)),
        "energies": (moves @ hessian * moves).sum(1) / 2,
    }
    units = {"masses": [28.0], "length_unit": 1e-10, "energy_unit": constants.e}
    data = mice.Particles(
        list(length * np.array(data.positions)), length * data.box, **stored, **units
    )
    omegas = np.sqrt(np.linalg.eigvalsh(hessian)[3:] * constants.e * 1e20 / 28 / constants.m_u)
    found = mice.estimate_free_energy(data, 300, settings=BRIEF)
    return data, constants.hbar * omegas / constants.k / 300, found


def test_a_harmonic_crystal_has_the_free_energy_and_the_quantum_term_of_its_modes(crystal):
    _, x, found = crystal
    # The centre of mass moves freely within the volume of one atom.
    wavelength = constants.h / np.sqrt(2 * np.pi * 125 * 28 * constants.m_u * constants.k * 300)
    centre = np.log(found.estimate.volume_per_particle * 1e-30 / wavelength**3)
    exact = KT * 300 * (np.log(x).sum() - centre) / 125
    assert abs(found.helmholtz_energy - exact) < 3 * found.helmholtz_energy_error < 0.05 * KT * 300
    assert found.helmholtz_energy_error < KT * 300 * found.entropy_error
    assert found.enthalpy == pytest.approx(
        3 * KT * 300, abs=3 * found.enthalpy_error + KT * 300 / 80
    )
    assert found.heat_capacity == pytest.approx(3, abs=3 * found.heat_capacity_error)
    quantum = np.sum(x / np.expm1(x) - np.log1p(-np.exp(-x)) - 1 + np.log(x)) / 125
    assert found.quantum_term == pytest.approx(quantum, abs=2 * found.quantum_term_error)
    assert [each.code for each in found.warnings] == ["quantum"]


def summary(data, found, temperature):
    findings = Findings()
    return summarise(data, found, temperature, 0, findings), " ".join(
        findings.notes + findings.warnings
    )


def test_a_wrong_temperature_or_unit_is_named(crystal):
    data, _, found = crystal
    assert "Celsius" not in summary(data, found.estimate, 300)[1]
    text = summary(data, found.estimate, 26.85)[1]
    assert "given as 26.85 K" in text and "Celsius" in text
    assert float(text.partition("imply ")[2].split()[0]) == pytest.approx(300, rel=0.05)
    unknown = replace(data, energy_unit=None)
    assert (
        summary(unknown, found.estimate, 300)[0]["free_energy"]["gibbs_energy"]
        == found.gibbs_energy
    )
    result, text = summary(unknown, found.estimate, 300 / 23.06)
    assert (result["free_energy"]["gibbs_energy"], "energy_unit=kcal/mol" in text) == (None, True)


def test_energies_in_another_unit_than_the_forces_give_no_free_energy(crystal):
    data, _, found = crystal
    details = found.estimate.details
    energies = details["energies"] | {"beta": details["energies"]["beta"] / 23.06}
    result, text = summary(
        data, replace(found.estimate, details=details | {"energies": energies}), 300
    )
    assert (result["free_energy"]["gibbs_energy"], "in another unit" in text) == (None, True)


def test_masses_follow_their_atoms_when_species_are_given():
    data = gas([[0, 0, 0]], [0], 90, names=("Ca", "F"), masses=[40.0, 19.0], length_unit=1e-10)
    data = replace(data, species=[np.arange(90) % 3 // 2] * 40)
    labels = np.where(data.species[0], "anion", "cation")
    found = mice.estimate_excess_entropy(data, species=labels, settings=BRIEF)
    assert found.details["constituents"] == {"anion": {"masses": [19]}, "cation": {"masses": [40]}}
    with pytest.raises(ValueError, match="by name"):
        mice.estimate_free_energy(data, 300, species=labels, masses=[40, 19])


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({"length_unit": None}, "length_unit"),
        ({"masses": None}, "masses"),
        ({"notes": [mice.Finding("", "partial_molecules")]}, "rotation is missing"),
    ],
)
def test_what_an_absolute_entropy_lacks_is_said_at_once(change, missing, crystal):
    with pytest.raises(ValueError, match=missing):
        mice.estimate_free_energy(replace(crystal[0], **change), 300)


def test_reduced_units_give_the_excess_free_energy(liquid):
    found = mice.estimate_excess_entropy(liquid, settings=BRIEF)
    result, text = summary(liquid, found, 0.75)
    assert "no absolute entropy" in text
    exact = np.mean(liquid.energies) / 256 / 0.75 + 3.597
    assert abs(result["excess_free_energy"] - exact) < 3 * found.error
    assert result["excess_free_energy_error"] < found.error
    assert "imply 0.7" in summary(liquid, found, 1.5)[1]


def test_two_phases_cross_where_their_gibbs_energies_do(crystal):
    solid = crystal[2]
    other = replace(solid, entropy=solid.entropy + 1, enthalpy=solid.enthalpy + 330 * KT)
    found = mice.transition_temperature(solid, other)
    assert found.value == pytest.approx(330)
    assert found.error == pytest.approx(
        330 * np.sqrt(2) * solid.gibbs_energy_error / KT / 300, rel=0.6
    )
    # With Δc_p, ΔG = ΔH₀ + Δc (T − T₀) − T [ΔS₀ + Δc ln(T/T₀)].
    t = mice.transition_temperature(
        solid, replace(other, heat_capacity=other.heat_capacity + 2)
    ).value
    assert 330 + 2 * (t - 300) == pytest.approx(t * (1 + 2 * np.log(t / 300)))
    far = mice.transition_temperature(solid, replace(other, enthalpy=solid.enthalpy + 450 * KT))
    assert far.warnings[-1].code == "far_crossing"

    alloy = replace(solid.estimate, details=solid.estimate.details | {"composition": {"Ge": 1.0}})
    kinds = {"constituents": {"all": {"masses": [72.6]}}}
    heavier = replace(solid.estimate, details=solid.estimate.details | kinds)
    for change, message in (
        ({"pressure": 1e4}, "differ in pressure"),
        ({"estimate": alloy}, "differ in composition"),
        ({"estimate": heavier}, "their masses"),
        ({"enthalpy": None}, "Give energies"),
        ({"enthalpy": solid.enthalpy - 1}, "do not cross"),
    ):
        with pytest.raises(ValueError, match=message):
            mice.transition_temperature(solid, replace(other, **change))

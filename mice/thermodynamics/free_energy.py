"""From an excess entropy to the absolute one, the enthalpy and the free energies."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import constants

from mice.checks import require_number, require_positive
from mice.errors import InputError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.thermodynamics.ideal import Gas, ideal_gas
from mice.thermodynamics.quantum import quantum_terms
from mice.thermodynamics.temperature import energy_scale, in_one_unit
from mice.trajectory import Particles

BOLTZMANN, GAS_CONSTANT = constants.k / constants.e, constants.R
"""In eV/K, and in J/(mol K)."""

NO_ENERGIES = "the frames have no potential energies that can be used"

NOTICEABLE = 0.1
"""A quantum term above this, in k_B, draws a warning."""


@dataclass(frozen=True)
class FreeEnergy:
    """The thermodynamics of one run, per atom or molecule: G = ⟨E⟩ + kinetic energy + PV − TS.

    Each quantity has one standard error in the field of its name and `_error`. One that the data
    cannot give is None: without energies, all those in eV.

    Args:
        estimate: The excess entropy behind it all.
        temperature, pressure: In kelvin and bar.
        entropy: Absolute and classical, in k_B. A flexible molecule's own vibrations are quantum.
        quantum_term: To be added to the entropy, in k_B.
        enthalpy, helmholtz_energy, gibbs_energy: Classical, in eV, from the zero of the energies.
        quantum_free_energy: To be added to either free energy, in eV.
        heat_capacity: From the variance of the enthalpy, in k_B; at constant volume if the run was.
        excess_free_energy: Helmholtz's over the ideal gas's, in kT.
        energy_slope, energy_noise: The change of ⟨E⟩ with the estimate's sampling noise, and its
            noise beyond that, in eV. They are how the errors allow for what E and S share.
        notes, warnings: The estimate's, and those of the thermodynamics.

    Returns:
        What `estimate_free_energy` returns, and `transition_temperature` takes.

    Example:
        >>> argon = mice.FreeEnergy(mice.Estimate(0.0, 0.004, 0.0), 298.15, 1.0, 18.624, 0.004)
        >>> round(argon.molar_entropy, 1)
        154.8
    """

    estimate: Estimate = field(repr=False)
    temperature: float
    pressure: float
    entropy: float
    entropy_error: float
    quantum_term: float | None = None
    quantum_term_error: float | None = None
    quantum_free_energy: float | None = None
    quantum_free_energy_error: float | None = None
    enthalpy: float | None = None
    enthalpy_error: float | None = None
    helmholtz_energy: float | None = None
    helmholtz_energy_error: float | None = None
    gibbs_energy: float | None = None
    gibbs_energy_error: float | None = None
    heat_capacity: float | None = None
    heat_capacity_error: float | None = None
    excess_free_energy: float | None = None
    excess_free_energy_error: float | None = None
    energy_slope: float = 0.0
    energy_noise: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def molar_entropy(self) -> float:
        """In J/(mol K)."""
        return GAS_CONSTANT * self.entropy

    def bulk_gibbs_energy(self, temperature: float) -> tuple[float, float]:
        """Of the infinite system at another temperature, and its error, by Gibbs and Helmholtz:

        G(T) = H₀ + c_p (T − T₀) − T [S₀ + c_p ln(T/T₀)].
        """
        if self.enthalpy is None or self.heat_capacity is None:
            raise InputError(
                "A phase has no free energy. Give energies, and see its notes for why."
            )
        found, ratio, kt = self.estimate, temperature / self.temperature, BOLTZMANN * temperature
        entropy = self.entropy + found.bulk_entropy - found.entropy
        # A crystal's centre of mass has no potential energy, as the bulk's longest waves do.
        missing = 1.5 / found.details["simulated"] * (found.phase == "solid") / ratio
        bend = 1 - 1 / ratio - math.log(ratio)
        value = self.enthalpy + kt * (missing - entropy + self.heat_capacity * bend)
        error = _shared_error(
            found, found.bulk_error or 0, kt, self.energy_slope, self.energy_noise
        )
        return value, math.hypot(error, kt * bend * (self.heat_capacity_error or 0))

    def __str__(self) -> str:
        lines = [f"{self.molar_entropy:.2f} J/(mol K) at {self.temperature:g} K, classically"]
        for name in ("entropy", "quantum_term", "enthalpy", "gibbs_energy", "quantum_free_energy"):
            if (value := getattr(self, name)) is not None:
                unit = "k_B" if name in ("entropy", "quantum_term") else "eV"
                lines.append(f"{name} {value:.4f} ± {getattr(self, name + '_error'):.4f} {unit}")
        return "\n".join([*lines, *self.notes, *(f"warning: {text}" for text in self.warnings)])


def missing_for_absolute(data: Particles, found: Estimate | None = None) -> str | None:
    """Why there can be no absolute entropy, with the remedy."""
    if any(getattr(note, "code", "") == "partial_molecules" for note in data.notes):
        return "only a part of each molecule is kept, so its rotation is missing. Leave out select"
    if np.shape(data.positions[0])[-1] != 3:
        return "the particles are in 2D"
    if found is not None and found.resolution:
        return "the result is that of pixels. Give resolution=auto"
    kinds = found.details.get("constituents", {}).values() if found else [{"masses": data.masses}]
    weighed = kinds and all(kind["masses"] is not None and sum(kind["masses"]) for kind in kinds)
    lacking = ["masses (daltons, by species)"] * (not weighed)
    lacking += ["length_unit (angstrom, nm or metres)"] * (not data.length_unit)
    return f"the data lacks what it needs. Give {' and '.join(lacking)}" if lacking else None


def free_energy(
    data: Particles, found: Estimate, temperature: float, pressure: float
) -> FreeEnergy:
    """In kelvin and bar. Of the data it reads the units alone."""
    temperature = require_positive("temperature", temperature)
    pressure = require_number("pressure", pressure, -math.inf)
    if missing := missing_for_absolute(data, found):
        raise InputError(f"There is no absolute entropy, since {missing}.")
    findings, length = (
        Findings().add(found.notes).add(found.warnings, "warning"),
        data.length_unit or 0,
    )
    gas, kt = ideal_gas(found, temperature, length), BOLTZMANN * temperature
    result = FreeEnergy(found, temperature, pressure, found.entropy + gas.entropy, found.error)
    if modes := found.details.get("modes"):
        entropy, energy, doubt = quantum_terms(modes, temperature, length)
        result = replace(
            result,
            quantum_term=entropy,
            quantum_term_error=doubt * entropy,
            quantum_free_energy=kt * energy,
            quantum_free_energy_error=doubt * kt * energy,
        )
        if entropy > NOTICEABLE:
            rough = " That is a first order, which overstates so large a term." * (doubt > 0.12)
            findings.warn(
                "quantum",
                f"Quantum motion would add {entropy:.2f} k_B to this classical entropy.{rough} Add "
                "quantum_term to compare with experiment, but not with a classical simulation.",
            )
    unit = energy_scale(found, temperature, data.energy_unit, findings)
    if unit and "energies" in found.details and in_one_unit(found, findings):
        result = _with_energies(
            result, gas, unit, pressure * constants.bar * length**3 / constants.e
        )
    elif "energies" not in found.details:
        why = "only the surrogate uses energies" if found.method == "chain" else NO_ENERGIES
        findings.note("no_energies", f"There is no free energy, since {why}.")
    return replace(result, notes=tuple(findings.notes), warnings=tuple(findings.warnings))


def _with_energies(result: FreeEnergy, gas: Gas, unit: float, pressure: float) -> FreeEnergy:
    """`unit` is that of the energies in eV, and `pressure` in eV over the user's unit of volume."""
    found, kt = result.estimate, BOLTZMANN * result.temperature
    stored, weights = found.details["energies"], np.array([unit, pressure])
    slope, noise = unit / stored["beta"], unit * stored["error"]
    energy, work = (
        unit * stored["mean"] + kt * gas.energy,
        pressure * (found.volume_per_particle or 0),
    )
    error = _shared_error(found, found.error, kt, slope, noise)
    capacity = float(weights @ stored["covariance"] @ weights) / kt**2
    return replace(
        result,
        enthalpy=energy + work,
        enthalpy_error=math.hypot(slope * found.error_parts["sampling"], noise),
        helmholtz_energy=energy - kt * result.entropy,
        helmholtz_energy_error=error,
        gibbs_energy=energy + work - kt * result.entropy,
        gibbs_energy_error=error,
        heat_capacity=capacity + gas.heat_capacity,
        heat_capacity_error=capacity * math.sqrt(2 / (found.effective_snapshots or 1)),
        excess_free_energy=unit * stored["mean"] / kt - gas.vibrations / 2 - found.entropy,
        excess_free_energy_error=error / kt,
        energy_slope=slope,
        energy_noise=noise,
    )


def reduced_free_energy(found: Estimate, temperature: float) -> tuple[float, float]:
    """βF_ex/N = ⟨E⟩/T − s_ex and its error, where k_B = 1."""
    stored = found.details["energies"]
    error = _shared_error(found, found.error, temperature, 1 / stored["beta"], stored["error"])
    return stored["mean"] / temperature - found.entropy, error / temperature


def _shared_error(found: Estimate, error: float, kt: float, slope: float, noise: float) -> float:
    """Of E − TS. Frames that happen to lie high in energy raise ⟨E⟩ and the entropy alike."""
    sampling = found.error_parts["sampling"]
    rest = math.sqrt(max(error**2 - sampling**2, 0))
    return math.hypot(kt * rest, (slope - kt) * sampling, noise)

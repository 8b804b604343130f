"""From an excess entropy to the absolute one, the enthalpy and the free energies."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import constants

from mice.errors import InputError, require_number, require_positive
from mice.estimate import Estimate, with_findings
from mice.findings import Findings
from mice.thermodynamics.ideal import Gas, ideal_gas, quantum_terms
from mice.thermodynamics.temperature import agrees, energy_scale, implied_kt, in_one_unit
from mice.trajectory import Particles

BOLTZMANN, GAS_CONSTANT = constants.k / constants.e, constants.R  # In eV/K, and in J/(mol K).
NOTICEABLE = 0.1  # A quantum term above this, in k_B, draws a warning.
KEYS = "absolute_entropy molar_entropy free_energy excess_free_energy excess_free_energy_error"
NOT_NUMBERS = ("estimate", "notes", "warnings")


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

    def bulk_entropy(self, temperature: float) -> float:
        """Of the infinite system at another temperature, in k_B: S₀ + c_p ln(T/T₀)."""
        entropy = self.entropy + self.estimate.bulk_entropy - self.estimate.entropy
        return entropy + (self.heat_capacity or 0) * math.log(temperature / self.temperature)

    def bulk_gibbs_energy(self, temperature: float) -> tuple[float, float]:
        """Of the infinite system at another temperature, and its error, by Gibbs and Helmholtz:

        G(T) = H₀ + c_p (T − T₀) − T [S₀ + c_p ln(T/T₀)].
        """
        if self.enthalpy is None or self.heat_capacity is None:
            raise InputError("A phase has no free energy. Give energies; its notes say why.")
        found, kt, before = self.estimate, BOLTZMANN * temperature, self.temperature / temperature
        # A crystal's centre of mass has no potential energy, as the bulk's longest waves do.
        missing = 1.5 / found.details["simulated"] * (found.phase == "solid") * before
        heat = missing + self.heat_capacity * (1 - before)
        shared = found.bulk_error or 0, kt, self.energy_slope, self.energy_noise
        bend = kt * (1 - before + math.log(before)) * (self.heat_capacity_error or 0)
        error = math.hypot(shared_error(found, *shared), bend)
        return self.enthalpy + kt * (heat - self.bulk_entropy(temperature)), error

    def __str__(self) -> str:
        lines = [f"{self.molar_entropy:.2f} J/(mol K) at {self.temperature:g} K, classically"]
        for name in ("entropy", "quantum_term", "enthalpy", "gibbs_energy", "quantum_free_energy"):
            if (value := getattr(self, name)) is not None:
                unit = "k_B" if name in ("entropy", "quantum_term") else "eV"
                lines.append(f"{name} {value:.4f} ± {getattr(self, name + '_error'):.4f} {unit}")
        return with_findings("\n".join(lines), self)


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


def checked_state(
    data: Particles, found: Estimate | None, kelvin: float, bar: float
) -> tuple[float, float]:
    """The temperature and the pressure, if there can be an absolute entropy at them."""
    kelvin = require_positive("temperature", kelvin)
    bar = require_number("pressure", bar, -math.inf)
    if missing := missing_for_absolute(data, found):
        raise InputError(f"There is no absolute entropy, since {missing}.")
    return kelvin, bar


def free_energy(data: Particles, found: Estimate, kelvin: float, bar: float) -> FreeEnergy:
    """Of the data it reads the units alone."""
    temperature, pressure = checked_state(data, found, kelvin, bar)
    findings = Findings().add(found.notes).add(found.warnings, "warning")
    length, kt = data.length_unit or 0, BOLTZMANN * temperature
    gas = ideal_gas(found, temperature, length)
    known = {"entropy": (found.entropy + gas.entropy, found.error)}
    if modes := found.details.get("modes"):
        entropy, energy, doubt = quantum_terms(modes, temperature, length)
        known["quantum_term"] = entropy, doubt * entropy
        known["quantum_free_energy"] = kt * energy, doubt * kt * energy
        if entropy > NOTICEABLE:
            rough = " That is a first order, which overstates so large a term." * (doubt > 0.12)
            size = f"Quantum motion would add {entropy:.2f} k_B to this classical entropy.{rough}"
            use = "to compare with experiment, but not with a classical simulation"
            findings.warn("quantum", f"{size} Add quantum_term {use}.")
    fields: dict[str, Any] = {}
    unit = energy_scale(found, temperature, data.energy_unit, findings)
    if not (stored := found.details.get("energies")):
        why = "the frames have no potential energies that can be used"
        why = "only the surrogate uses energies" if found.method == "chain" else why
        findings.note("no_energies", f"There is no free energy, since {why}.")
    elif unit and in_one_unit(found, findings):
        fields = {"energy_slope": unit / stored["beta"], "energy_noise": unit * stored["error"]}
        per_volume = pressure * constants.bar * length**3 / constants.e
        known |= _energies(found, gas, kt, unit, per_volume)
    for name, (value, error) in known.items():
        fields |= {name: value, f"{name}_error": error}
    return findings.attached(FreeEnergy(found, temperature, pressure, **fields))


def _energies(found: Estimate, gas: Gas, kt: float, unit: float, pressure: float) -> dict[str, Any]:
    """Each with its error. `unit` is the energies' in eV, and `pressure` in eV per unit volume."""
    stored, weights = found.details["energies"], np.array([unit, pressure])
    slope, noise = unit / stored["beta"], unit * stored["error"]
    energy, heat = unit * stored["mean"] + kt * gas.energy, kt * (found.entropy + gas.entropy)
    enthalpy = energy + pressure * (found.volume_per_particle or 0)
    error = shared_error(found, found.error, kt, slope, noise)
    capacity = float(weights @ stored["covariance"] @ weights) / kt**2
    scatter = math.sqrt(2 / (found.effective_snapshots or 1))
    excess = unit * stored["mean"] / kt - gas.vibrations / 2 - found.entropy
    return {
        "enthalpy": (enthalpy, math.hypot(slope * found.error_parts["sampling"], noise)),
        "helmholtz_energy": (energy - heat, error),
        "gibbs_energy": (enthalpy - heat, error),
        "heat_capacity": (capacity + gas.heat_capacity, capacity * scatter),
        "excess_free_energy": (excess, error / kt),
    }


def shared_error(found: Estimate, error: float, kt: float, slope: float, noise: float) -> float:
    """Of E − TS. Frames that happen to lie high in energy raise ⟨E⟩ and the entropy alike."""
    sampling = found.error_parts["sampling"]
    rest = math.sqrt(max(error**2 - sampling**2, 0))
    return math.hypot(kt * rest, (slope - kt) * sampling, noise)


def summarise(
    data: Particles, found: Estimate, temperature: float | None, pressure: float, findings: Findings
) -> dict[str, Any]:
    """Keys of a result. `FreeEnergy(estimate, **free_energy)` restores that object.

    With no unit of length or energy, a temperature that fits the energies is a reduced one.
    """
    summary = dict.fromkeys(KEYS.split())
    if temperature is None:
        return summary
    if not (missing := missing_for_absolute(data, found)):
        result = free_energy(data, found, temperature, pressure)
        findings.add([*result.notes, *result.warnings])
        numbers = {k: v for k, v in vars(result).items() if k not in NOT_NUMBERS}
        summary |= {key: numbers[key] for key in summary if key in numbers}
        entropies = {"absolute_entropy": result.entropy, "molar_entropy": result.molar_entropy}
        return summary | entropies | {"free_energy": numbers}
    unitless, implied = not (data.length_unit or data.energy_unit), implied_kt(found)
    if unitless and temperature > 0 and agrees(found, temperature):
        missing = "the units are reduced ones"
        flexes = any("covariance" in each for each in found.details["constituents"].values())
        stored, kt = found.details.get("energies"), temperature
        if stored and in_one_unit(found, findings) and not flexes:
            error = shared_error(found, found.error, kt, 1 / stored["beta"], stored["error"])
            summary["excess_free_energy"] = stored["mean"] / kt - found.entropy
            summary["excess_free_energy_error"] = error / kt
    elif unitless and implied and 0.1 < temperature / implied[0] < 10:
        clash = f"{temperature:g}, but in reduced units the {implied[2]} imply {implied[0]:.3g}"
        findings.warn("temperature", f"The temperature is given as {clash}. Check it.")
    findings.note("no_absolute_entropy", f"There is no absolute entropy, since {missing}.")
    return summary

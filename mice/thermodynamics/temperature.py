"""The temperature that a run's forces or energies imply, against the one that is given."""

import math

from scipy import constants

from mice.estimate import Estimate
from mice.findings import Findings

TOLERANCE = 0.06  # Beyond three times the noise, as a share of the temperature.
OTHER_UNITS = {"kcal/mol": 4184 / constants.N_A, "kJ/mol": 1000 / constants.N_A}


def implied_kt(found: Estimate, *sources: str) -> tuple[float, float, str] | None:
    """By the first source there is, in its unit; the tolerance, as a logarithm; and its name."""
    for source in sources or ("forces", "energies"):
        if source in found.details:
            noise = 1.5 / math.sqrt(found.details["simulated"] * (found.effective_snapshots or 1))
            if source == "energies":  # A slope through so many frames.
                noise += 0.6 / math.sqrt(found.effective_snapshots or 1) + 0.03
            return 1 / found.details[source]["beta"], TOLERANCE + 3 * noise, source
    return None


def agrees(found: Estimate, kt: float, *sources: str) -> bool:
    implied = implied_kt(found, *sources)
    return implied is not None and abs(math.log(implied[0] / kt)) < implied[1]


def in_one_unit(found: Estimate, findings: Findings) -> bool:
    """Whether the energies imply the kT that any forces do. The entropy did not need that."""
    forces, energies = (implied_kt(found, source) for source in ("forces", "energies"))
    if forces and energies and not agrees(found, forces[0], "energies"):
        ratio = f"about {energies[0] / forces[0]:.3g} times what the forces' units would make them"
        cause = f"The energies are {ratio}, as if in another unit or per atom."
        need = "they are each frame's total, in the unit of a force times a length"
        findings.warn("units", f"{cause} There is no free energy until {need}.")
        return False
    return True


def energy_scale(
    found: Estimate, temperature: float, unit: float | None, findings: Findings
) -> float | None:
    """The unit of the energies in eV. One that is not known is taken for eV if that fits."""
    if (implied := implied_kt(found)) is None:
        return None
    joules, kt, source = unit or constants.e, constants.k * temperature, implied[2]
    if agrees(found, kt / joules):
        if unit is None:
            findings.note("units", f"The {source} are taken to be in eV, as fits the temperature.")
        return joules / constants.e
    seen = implied[0] * joules / constants.k
    remedy = "Check it: it is in kelvin, and that of the run."
    if agrees(found, constants.k * (temperature + constants.zero_Celsius) / joules):
        remedy = "Was it given in Celsius? Give kelvin."
    if unit is None:
        fitting = [name for name, size in OTHER_UNITS.items() if agrees(found, kt / size)]
        remedy += f" If they are not in eV, give energy_unit={[*fitting, '...'][0]}."
    clash = f"The temperature is given as {temperature:g} K, but the {source} imply {seen:.0f} K."
    findings.warn("temperature", f"{clash} {remedy}")
    return None if unit is None else joules / constants.e

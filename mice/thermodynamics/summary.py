"""All the thermodynamics that a run's data allows, as a result stores it."""

from dataclasses import fields
from typing import Any

from mice.estimate import Estimate
from mice.findings import Findings
from mice.thermodynamics.free_energy import (
    FreeEnergy,
    free_energy,
    missing_for_absolute,
    reduced_free_energy,
)
from mice.thermodynamics.temperature import agrees, implied_kt, in_one_unit
from mice.trajectory import Particles

NUMBERS = [
    each.name for each in fields(FreeEnergy) if each.name not in ("estimate", "notes", "warnings")
]


def summarise(
    data: Particles, found: Estimate, temperature: float | None, pressure: float, findings: Findings
) -> dict[str, Any]:
    """Keys of a result. `FreeEnergy(estimate, **free_energy)` restores that object.

    With no unit of length or energy, a temperature that fits the energies is a reduced one.
    """
    summary = dict.fromkeys(("absolute_entropy", "molar_entropy", "free_energy"))
    summary |= dict.fromkeys(("excess_free_energy", "excess_free_energy_error"))
    if temperature is None:
        return summary
    if not (missing := missing_for_absolute(data, found)):
        result = free_energy(data, found, temperature, pressure)
        findings.add([*result.notes, *result.warnings])
        numbers = {name: getattr(result, name) for name in NUMBERS}
        summary |= {key: numbers[key] for key in summary if key in numbers}
        entropies = {"absolute_entropy": result.entropy, "molar_entropy": result.molar_entropy}
        return summary | entropies | {"free_energy": numbers}
    unitless, implied = not (data.length_unit or data.energy_unit), implied_kt(found)
    if unitless and temperature > 0 and agrees(found, temperature):
        missing = "the units are reduced ones"
        flexes = any("covariance" in each for each in found.details["constituents"].values())
        if "energies" in found.details and in_one_unit(found, findings) and not flexes:
            value, error = reduced_free_energy(found, temperature)
            summary |= {"excess_free_energy": value, "excess_free_energy_error": error}
    elif unitless and implied and 0.1 < temperature / implied[0] < 10:
        findings.warn(
            "temperature",
            f"The temperature is given as {temperature:g}, but in reduced units the {implied[2]} "
            f"imply {implied[0]:.3g}. Check it.",
        )
    findings.note("no_absolute_entropy", f"There is no absolute entropy, since {missing}.")
    return summary

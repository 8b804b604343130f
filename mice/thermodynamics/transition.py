"""Where the Gibbs energies of two phases cross."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mice.errors import InputError
from mice.estimate import with_findings
from mice.findings import Findings
from mice.thermodynamics.free_energy import BOLTZMANN, FreeEnergy

FAR, FURTHEST = 0.2, 3.0
"""A crossing draws a warning beyond the first share of a run's temperature from it, and is looked
for within the second factor."""


@dataclass(frozen=True)
class Transition:
    """The temperature at which two phases are equally stable.

    Args:
        value, error: In kelvin.
        warnings: Reasons to doubt it, those of the two phases among them.
        latent_heat: The enthalpy of the second phase less the first's there, in eV per particle.

    Returns:
        What `transition_temperature` returns.

    Example:
        >>> print(mice.Transition(926.0, 8.0))
        926.0 ± 8.0 K
    """

    value: float
    error: float
    warnings: tuple[str, ...] = ()
    latent_heat: float = math.nan

    def __str__(self) -> str:
        return with_findings(f"{self.value:.1f} ± {self.error:.1f} K", self)


def transition_temperature(first: FreeEnergy, second: FreeEnergy) -> Transition:
    """Where the classical Gibbs energies of two bulk phases cross, such as a melting point.

    Each is carried from its run's temperature T₀ as
    G(T) = H₀ + c_p (T − T₀) − T [S₀ + c_p ln(T/T₀)], so to first order they cross at ΔH/ΔS.

    Args:
        first, second: From `estimate_free_energy`, for runs of one composition, pressure and
            potential, with their energies. Their temperatures may differ.

    Returns:
        A `Transition`, with `value` and `error` in kelvin, and `warnings`.

    Raises:
        ValueError: If the phases cannot be compared, or do not cross.

    Example:
        >>> def phase(name, entropy, enthalpy):  # As estimate_free_energy would find them
        ...     details = {"composition": {"Al": 1.0}, "simulated": 10**6}
        ...     parts = {"error_parts": {"sampling": 0.0}, "bulk_error": 0.01}
        ...     found = mice.Estimate(0, 0.01, 0, phase=name, details=details, **parts)
        ...     heat = {"enthalpy": enthalpy, "heat_capacity": 3.0}
        ...     return mice.FreeEnergy(found, 850, 0, entropy, 0.01, **heat)
        >>> solid, liquid = phase("solid", 7.0, 0.0), phase("fluid", 8.4, 0.1117)
        >>> print(mice.transition_temperature(solid, liquid))
        925.9 ± 9.4 K
    """
    _require_comparable(first, second)

    def difference(temperature: float) -> float:
        return second.bulk_gibbs_energy(temperature)[0] - first.bulk_gibbs_energy(temperature)[0]

    runs = first.temperature, second.temperature
    middle = math.sqrt(math.prod(runs))
    grid = middle * np.geomspace(1 / FURTHEST, FURTHEST, 61)
    (changes,) = np.nonzero(np.diff(np.sign([difference(each) for each in grid])))
    if not len(changes):
        lower = "second" if difference(middle) < 0 else "first"
        cause = f"The Gibbs energies do not cross between {grid[0]:.0f} and {grid[-1]:.0f} K"
        remedy = "Check that they are two phases, of one potential."
        raise InputError(f"{cause}: the {lower} phase is as stable or more throughout. {remedy}")
    nearest = changes[np.argmin(np.abs(changes - 29.5))]
    value = float(brentq(difference, grid[nearest], grid[nearest + 1]))
    entropy = BOLTZMANN * (second.bulk_entropy(value) - first.bulk_entropy(value))
    error = math.hypot(*(each.bulk_gibbs_energy(value)[1] for each in (first, second)))

    findings = Findings().add([*first.warnings, *second.warnings], "warning")
    if max(abs(value / each - 1) for each in runs) > FAR:
        where = f"at {value:.0f} K, lies far from the runs at {runs[0]:g} and {runs[1]:g} K"
        effect = "it may be off by more than its error"
        findings.warn("far_crossing", f"The crossing, {where}, so {effect}. Run both nearer to it.")
    if abs(entropy) < 3 * BOLTZMANN * math.hypot(first.entropy_error, second.entropy_error):
        findings.warn("alike", "The two entropies agree within their errors. Are they one phase?")
    return Transition(value, error / abs(entropy), tuple(findings.warnings), value * entropy)


def _require_comparable(first: FreeEnergy, second: FreeEnergy) -> None:
    if not isinstance(first, FreeEnergy) or not isinstance(second, FreeEnergy):
        raise InputError("Give two results of estimate_free_energy.")
    one, other = (each.estimate.details["composition"] for each in (first, second))
    if set(one) != set(other) or any(abs(one[name] - other[name]) > 1e-3 for name in one):
        shown = (", ".join(f"{x:.3g} {name}" for name, x in each.items()) for each in (one, other))
        remedy = "Only those of one composition can be compared."
        raise InputError(f"The phases differ in composition: {' against '.join(shown)}. {remedy}")
    kinds = filter(None, (each.estimate.details.get("constituents") for each in (first, second)))
    weights = [[sum(each[name]["masses"]) for name in one] for each in kinds]
    if weights and not np.allclose(weights[0], weights[-1], rtol=1e-3):
        shown_masses = f"{weights[0]} and {weights[1]}"
        raise InputError(f"The phases differ in composition: their masses are {shown_masses}.")
    if not math.isclose(first.pressure, second.pressure, rel_tol=1e-6):
        pressures = f"{first.pressure:g} and {second.pressure:g} bar"
        raise InputError(f"The phases differ in pressure: {pressures}. Run both at one pressure.")

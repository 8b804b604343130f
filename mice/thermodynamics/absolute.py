"""The absolute entropy: the excess, and that of the ideal gas."""

from scipy import constants

from mice.checks import require_positive
from mice.estimate import Estimate
from mice.theory.ideal import ideal_gas_entropy
from mice.trajectory import Particles

GAS_CONSTANT: float = constants.R
"""In J/(mol K)."""


def absolute_entropy(data: Particles, found: Estimate, temperature: float | None) -> float | None:
    """In k_B per particle, at a temperature in kelvin. None without masses, a unit or 3D."""
    composition = found.details.get("composition")
    masses = dict(zip(data.names or ["all"], data.masses or (), strict=False))
    if len(set(masses.values())) == 1:
        masses["all"] = next(iter(masses.values()))
    known = composition and set(composition) <= set(masses) and len(data.positions[0][0]) == 3
    if not (composition and known and data.length_unit and temperature):
        return None
    return found.entropy + ideal_gas_entropy(
        require_positive("system.temperature", temperature),
        (found.volume_per_particle or 0) * data.length_unit**3,
        [masses[name] for name in composition],
        list(composition.values()),
    )

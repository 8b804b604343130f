"""The entropy per particle of an ideal gas, and the excess over it of hard disks and spheres."""

import math
from collections.abc import Sequence

from scipy import constants

from mice.errors import InputError


def ideal_gas_entropy(
    temperature: float, volume: float, masses: Sequence[float], shares: Sequence[float] = (1.0,)
) -> float:
    """Sackur and Tetrode's s = Σ x [ln(v / x Λ³) + 5/2], in k_B per particle.

    Args:
        temperature: In kelvin.
        volume: v = V/N, in cubic metres.
        masses, shares: Of each species, in daltons and as shares x of the particles.

    Example:
        >>> round(ideal_gas_entropy(298.15, 4.116e-26, [39.948]) * 8.3145, 1)  # Argon at 1 bar
        154.8
    """
    entropy = 2.5
    for mass, share in zip(masses, shares, strict=True):
        momentum = math.sqrt(2 * math.pi * mass * constants.m_u * constants.k * temperature)
        entropy += share * math.log(volume / share * (momentum / constants.h) ** 3) if share else 0
    return entropy


def hard_disk_excess_entropy(packing_fraction: float) -> float:
    """s = −(9/8) φ / (1 − φ) + (7/8) ln(1 − φ), from Henderson, for φ up to about 0.6."""
    phi = _checked(packing_fraction)
    return -9 / 8 * phi / (1 - phi) + 7 / 8 * math.log1p(-phi)


def hard_sphere_excess_entropy(packing_fraction: float) -> float:
    """s = −φ (4 − 3φ) / (1 − φ)², from Carnahan and Starling, up to freezing at φ = 0.49."""
    phi = _checked(packing_fraction)
    return -phi * (4 - 3 * phi) / (1 - phi) ** 2


def _checked(packing_fraction: float) -> float:
    if not 0 <= packing_fraction < 1:
        raise InputError(f"The packing fraction must be in [0, 1), not {packing_fraction!r}.")
    return packing_fraction

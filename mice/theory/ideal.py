"""The ideal gas, which turns an excess entropy into an absolute one."""

import math
from collections.abc import Sequence

from scipy import constants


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

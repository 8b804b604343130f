"""The entropy per particle of hard-core fluids, less that of an ideal gas at the same density."""

import math

from mice.errors import InputError


def hard_disk_excess_entropy(packing_fraction: float) -> float:
    """s = −(9/8) φ / (1 − φ) + (7/8) ln(1 − φ), from Henderson's equation of state.

    It holds for φ up to about 0.6.
    """
    phi = _checked(packing_fraction)
    return -9 / 8 * phi / (1 - phi) + 7 / 8 * math.log1p(-phi)


def hard_sphere_excess_entropy(packing_fraction: float) -> float:
    """s = −φ (4 − 3φ) / (1 − φ)², from the Carnahan-Starling equation of state.

    It holds up to freezing, at φ = 0.49.
    """
    phi = _checked(packing_fraction)
    return -phi * (4 - 3 * phi) / (1 - phi) ** 2


def _checked(packing_fraction: float) -> float:
    if not 0 <= packing_fraction < 1:
        raise InputError(f"The packing fraction must be in [0, 1), not {packing_fraction!r}.")
    return packing_fraction

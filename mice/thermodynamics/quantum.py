"""What the quantum motion of whole atoms or molecules adds to the classical entropy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import constants

MODEL_DOUBT = 0.03
"""The share of the curvature that the model may miss."""


def quantum_terms(
    modes: Mapping[str, Any], temperature: float, length_unit: float
) -> tuple[float, float, float]:
    """ΔS in k_B and ΔF in kT, per particle, and the share of either that is in doubt.

    With x = ħω/kT, a mode has ΔF = ln(sinh(x/2) / (x/2)) and ΔS = (x/2) coth(x/2) − 1 − ΔF.
    Where only the mean of ω² is known, both are Wigner and Kirkwood's first order, x²/24.
    """
    scale = constants.hbar**2 / (constants.k * temperature * constants.m_u * length_unit**2)
    squares, counts = scale * np.array(modes["curvatures"]), np.array(modes["counts"])
    if not modes["resolved"]:
        first = float(counts @ squares) / 24
        # The next order is x⁴/960 for one frequency, and more for a spread of them.
        return first, first, min(1.0, float(np.hypot(3 * MODEL_DOUBT, squares.max() / 20)))
    half = np.sqrt(squares).clip(1e-4) / 2
    free = half + np.log(-np.expm1(-2 * half) / (2 * half))
    return float(counts @ (half / np.tanh(half) - 1 - free)), float(counts @ free), MODEL_DOUBT

"""What a classical excess entropy leaves out: the ideal gas, and quantum motion."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import constants
from scipy.linalg import orth

from mice.estimate import Estimate
from mice.theory.gas import ideal_gas_entropy

STIFFEST = 0.6 * constants.e
"""A vibration of a higher ħω, in joules, is a constraint, blurred by the file's rounding."""

MODEL_DOUBT = 0.03  # The share of the curvature that the model may miss.


class Gas(NamedTuple):
    """Per particle: the entropy in k_B; and in kT the energy and the heat capacity that are to be
    added to those of a classical run's potential energy; and the number of vibrations."""

    entropy: float
    energy: float
    heat_capacity: float
    vibrations: float


def ideal_gas(found: Estimate, temperature: float, length_unit: float) -> Gas:
    """Sackur and Tetrode's translation, the rigid rotor, and quantum harmonic vibrations."""
    shares, kinds = found.details["composition"], found.details["constituents"]
    volume = (found.volume_per_particle or 0) * length_unit**3
    masses = [sum(kinds[name]["masses"]) for name in shares]
    translation = ideal_gas_entropy(temperature, volume, masses, [*shares.values()])
    total = np.array([translation, 1.5, 1.5, 0])
    for name, share in shares.items():
        if "shape" in kinds[name]:
            total += share * _internal(kinds[name], constants.k * temperature, length_unit)
    return Gas(*total.tolist())


def _internal(molecule: Mapping[str, Any], kt: float, length_unit: float) -> np.ndarray:
    masses = constants.m_u * np.array(molecule["masses"])
    shape = length_unit * np.array(molecule["shape"])
    shape -= masses @ shape / masses.sum()
    second = masses * shape.T @ shape
    moments = np.linalg.eigvalsh(second.trace() * np.eye(3) - second)
    moments = moments[moments > max(1e-6 * moments.max(), 1e-52)]
    if not len(moments):
        return np.zeros(4)
    angles = (8 * np.pi**2 if len(moments) == 3 else 4 * np.pi) / molecule["symmetry"]
    rotation = math.log(angles) + np.log(2 * np.pi * np.e * moments * kt / constants.h**2).sum() / 2
    found = np.array([rotation, len(moments) / 2, len(moments) / 2, 0])
    if "covariance" in molecule:
        x = _quanta(masses, shape, length_unit**2 * np.array(molecule["covariance"]), kt) / kt
        energy = x / np.expm1(np.minimum(x, 500))
        entropy, capacity = energy - np.log1p(-np.exp(-x)), energy * (energy + x)
        # The run's own potential energy has ½ kT for each of these modes.
        found += np.sum([entropy, energy - 0.5, capacity - 0.5, x**0], axis=1)
    return found


def _quanta(masses: np.ndarray, shape: np.ndarray, covariance: np.ndarray, kt: float) -> np.ndarray:
    """ħω of each vibration, where kT/ω² is a mass-weighted variance at rest in Eckart's frame."""
    roots, size = np.sqrt(masses / masses.max()).repeat(3), np.abs(shape).max()
    motions = [np.tile(axis, len(shape)) for axis in np.eye(3)]
    motions += [np.cross(axis, shape / size).ravel() for axis in np.eye(3)]
    rigid = orth(np.transpose(motions * roots), 1e-4)
    internal = (np.eye(len(roots)) - rigid @ rigid.T) * roots
    variances = masses.max() * np.linalg.eigvalsh(internal @ covariance @ internal.T)
    free = variances > kt * (constants.hbar / STIFFEST) ** 2
    return constants.hbar * np.sqrt(kt / variances[free])


def quantum_terms(modes: Mapping, temperature: float, length_unit: float) -> tuple[float, ...]:
    """Of whole atoms or molecules: ΔS in k_B and ΔF in kT, and the share of either in doubt.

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

"""Mutual information between spins, in the limits where it is known. Nats, with J = 1."""

import math

import numpy as np
from scipy.special import i0e, i1e, log_softmax

from mice.errors import InputError, require_integer, require_positive

_MOST_SITES = 2**13  # Of a pair of blocks, whose covariance matrix then takes 512 MB.


def ising_high_temperature_information(bonds: float, temperature: float) -> float:
    """M = ℓ / (2T²), where the seam cuts ℓ bonds.

    A seam of n sites cuts n bonds of the square lattice, and 2n − 1 of the triangular one.
    """
    require_positive("temperature", temperature)
    return bonds / (2 * temperature**2)


def xy_high_temperature_information(bonds: float, temperature: float) -> float:
    """M = ℓ / (4T²), where the seam cuts ℓ bonds."""
    require_positive("temperature", temperature)
    return bonds / (4 * temperature**2)


def harmonic_information(block: tuple[int, int], field: float, size: int) -> float:
    """M between two adjacent XY blocks A and B in a field, as T → 0.

    M = ½ ln(det C_A det C_B / det C_AB), where each C is part of the spin waves' covariance
    C(r) ∝ Σ_q exp(iq·r) / (H + 4 − 2 cos q₁ − 2 cos q₂).

    Args:
        block: (depth, seam length). The blocks are joined along the first axis.
        field: H, not zero.
        size: The side of the periodic lattice around the blocks.
    """
    depth, length = block
    for name, value in (("depth", depth), ("seam length", length), ("size", size)):
        require_integer(name, value, 1)
    if 2 * depth > size or length > size:
        raise InputError(f"Two {depth} x {length} blocks do not fit a lattice of side {size}.")
    if 2 * depth * length > _MOST_SITES:
        raise InputError(f"A block may have at most {_MOST_SITES // 2} sites.")
    _check_field(field)
    stiffness = 2 - 2 * np.cos(2 * np.pi * np.arange(size) / size)
    green = np.fft.ifft2(1 / (abs(field) + stiffness[:, None] + stiffness)).real
    rows, columns = (np.subtract.outer(np.arange(n), np.arange(n)) for n in (2 * depth, length))
    half = depth * length
    covariance = green[rows[:, None, :, None], columns[None, :, None, :]].reshape(2 * half, -1)
    # The Cholesky factor's diagonal holds each site's spread given the sites before it.
    spreads = np.log(np.linalg.cholesky(covariance).diagonal())
    return float(spreads[:half].sum() - spreads[half:].sum())


def two_spin_information(temperature: float, field: float = 0.0) -> float:
    """The exact M of two XY spins with E = −cos(θ₁ − θ₂) − H (cos θ₁ + cos θ₂).

    Given θ₁, the other spin is von Mises with concentration κ = |exp(iθ₁) + H| / T. So
    p(θ) ∝ exp(H cos θ / T) I₀(κ), and M = −⟨ln p⟩ − ⟨ln 2πI₀(κ) − κ I₁(κ) / I₀(κ)⟩.
    """
    require_positive("temperature", temperature)
    field = abs(field)
    # The field alone confines θ, and beyond this reach p is below rounding.
    reach = min(math.pi, 20 * math.sqrt(temperature / field)) if field else math.pi
    points = 1024
    angles = reach * (2 * np.arange(points) + 1 - points) / points
    kappa = np.abs(np.exp(1j * angles) + field) / temperature
    log_weights = log_softmax(field * np.cos(angles) / temperature + kappa + np.log(i0e(kappa)))
    log_density = log_weights - math.log(2 * reach / points)
    conditional = np.log(2 * np.pi * i0e(kappa)) + kappa * (1 - i1e(kappa) / i0e(kappa))
    return max(float(-np.exp(log_weights) @ (log_density + conditional)), 0.0)


def two_spin_harmonic_information(field: float) -> float:
    """The limit of `two_spin_information` as T → 0: M = ln[(H + 1) / √(H (H + 2))].

    The paper prints H + 1 in place of H + 2.
    """
    _check_field(field)
    field = abs(field)
    return 0.5 * math.log1p(1 / (field * (field + 2)))


def _check_field(field: float) -> None:
    if not 0 < abs(field) < math.inf:
        raise InputError("The harmonic limit needs a finite field: at zero field M diverges.")

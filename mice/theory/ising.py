"""Exact thermodynamics of Ising models at zero field, per site, with |J| = 1.

Each solution is written as ln Z / V = −K e₀ + f(x), with K = 1/T, x = exp(−2K) and the
ground-state energy e₀. Nothing in f overflows, however low the temperature.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ellipe, ellipkm1

from mice.errors import require_integer, require_positive

ISING_CRITICAL_TEMPERATURE = 2 / math.log(1 + math.sqrt(2))


class Thermodynamics(NamedTuple):
    """Entropy (in nats), energy and heat capacity, each per site."""

    entropy: float
    energy: float
    heat_capacity: float


def onsager(temperature: float) -> Thermodynamics:
    """The infinite square ferromagnet (Onsager 1944). The heat capacity is infinite at T_c.

    ln Z / V = ½ ln(2 sinh 2K) + ½ ⟨γ(q)⟩, with cosh γ(q) = cosh 2K coth 2K − cos q.

    Example:
        >>> round(onsager(2.0).entropy, 6)
        0.153011
    """
    q, weights = _graded_rule(0, math.pi)

    def excess(x: complex) -> complex:
        modes, _ = _modes(x, q)
        return np.log(1 + x * x) + weights @ np.log(modes / 2) / (2 * math.pi)

    result = _differentiate(excess, -2, temperature)
    return result._replace(heat_capacity=_onsager_heat_capacity(temperature))


def kaufman(temperature: float, size: int) -> Thermodynamics:
    """The square ferromagnet on an L x L torus (Kaufman 1949).

    Z = ½ (2 sinh 2K)^(L²/2) Σ [Π 2 cosh(Lγ(q)/2) + Π 2 sinh(Lγ(q)/2)]. The products run over
    q = πk/L, and the sum over the two sets of odd and of even k < 2L. γ(0) changes sign at T_c.
    """
    require_integer("size", size, 1)
    q = math.pi * np.arange(2 * size).reshape(size, 2).T / size

    def excess(x: complex) -> complex:
        modes, kappa = _modes(x, q)
        decay = (kappa / modes) ** size  # exp(−L|γ|)
        signs = np.array([1 if _gap(x).real >= 0 else -1, 1])
        leading = size / 2 * np.log(modes / 2).sum(axis=1)
        # The factors of cosh are at most 2 each, and are kept as logarithms lest they overflow.
        leading = leading + np.log(1 + decay).sum(axis=1)
        ratio = signs * np.prod((1 - decay) / (1 + decay), axis=1)
        total = np.exp(leading - leading[1]) @ (1 + ratio) / 2
        return np.log(1 + x * x) + (leading[1] + np.log(total)) / size**2

    return _differentiate(excess, -2, temperature)


def wannier(temperature: float) -> Thermodynamics:
    """The infinite triangular antiferromagnet (Wannier 1950). Its entropy at T = 0 is 0.323066.

    ln Z / V = K + ½ ⟨ln[3 + x⁴ + 2(1 − x²)(cos a + cos b + cos(a + b))]⟩ over the angles a and b.
    The mean over b is ⟨ln(A + B cos b)⟩ = ln[(A + √(A² − B²)) / 2].
    """
    kink = 2 * math.pi / 3
    angles, weights = np.concatenate([_graded_rule(kink, 0), _graded_rule(kink, math.pi)], axis=1)
    u = 2 * np.cos(angles / 2)

    def excess(x: complex) -> complex:
        below, above = ((1 - x * x) * (u + sign) ** 2 + 3 * x**2 + x**4 for sign in (-1, 1))
        return weights @ np.log((np.sqrt(below) + np.sqrt(above)) / 2) / math.pi  # A ∓ B

    return _differentiate(excess, -1, temperature)


def _differentiate(excess: Callable, ground_energy: float, temperature: float) -> Thermodynamics:
    """s = f − K f′, e = e₀ − f′ and c = K² f″, with derivatives in K.

    f′ comes from an imaginary step, which is exact to rounding, and f″ from its difference.
    """
    require_positive("temperature", temperature)
    coupling, imaginary, step = 1 / temperature, 1e-30, 1e-6
    couplings = (coupling * factor + 1j * imaginary for factor in (1 - step, 1, 1 + step))
    lower, middle, upper = (excess(np.exp(-2 * each)) for each in couplings)
    slope = middle.imag / imaginary
    capacity = coupling * (upper.imag - lower.imag) / (2 * step * imaginary)
    entropy, energy = float(middle.real - coupling * slope), float(ground_energy - slope)
    return Thermodynamics(max(entropy, 0.0), energy, max(float(capacity), 0.0))


def _gap(x: complex) -> complex:
    """(sinh 2K − 1) / cosh 2K, which is positive in the ordered phase."""
    return (1 - x * x - 2 * x) / (1 + x * x)


def _modes(x: complex, q: np.ndarray) -> tuple[np.ndarray, complex]:
    """κ exp|γ(q)| and κ = sinh 2K / cosh² 2K, in a form that keeps its digits at T_c."""
    kappa, gap = 2 * x * (1 - x * x) / (1 + x * x) ** 2, _gap(x)
    below = gap**2 + 2 * kappa * np.sin(q / 2) ** 2
    root = np.where(q == 0, gap if gap.real >= 0 else -gap, np.sqrt(below))
    return below + kappa + root * np.sqrt(below + 2 * kappa), kappa


def _onsager_heat_capacity(temperature: float) -> float:
    """c = (4/π)(K/t)² [K₁ − E₁ − (1 − t²)(π/2 + (2t² − 1) K₁)], with t = tanh 2K.

    K₁ and E₁ are the complete elliptic integrals of complementary modulus 2t² − 1.
    """
    if temperature == ISING_CRITICAL_TEMPERATURE:
        return math.inf
    t = math.tanh(2 / temperature)
    modulus = 2 * t * t - 1
    first, second = ellipkm1(modulus**2), ellipe(1 - modulus**2)
    bracket = first - second - (1 - t * t) * (math.pi / 2 + modulus * first)
    return max(float(4 / math.pi * bracket / (temperature * t) ** 2), 0.0)


def _graded_rule(start: float, end: float) -> np.ndarray:
    """Gauss-Legendre points and weights, on panels that halve towards a kink at `start`."""
    points, weights = np.polynomial.legendre.leggauss(12)
    edges = np.append(0, 2.0 ** np.arange(-36, 1))
    halves = np.diff(edges)[:, None] / 2
    points = start + (end - start) * (edges[:-1, None] + halves * (points + 1))
    return np.stack([points.ravel(), abs(end - start) * (halves * weights).ravel()])

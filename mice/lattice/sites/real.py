"""Sites that hold a real number."""

import math

import numpy as np

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Declared, Head, Tensor
from mice.lattice.sites.continuous import Continuous, Mixture, standardise, undo_rounding
from mice.snapshots import spread_sample


class RealHead(Head):
    spare_outputs = 6


class Gaussian(Mixture):
    def component(self, target: Tensor, reference: Tensor, shape: list[Tensor]) -> Tensor:
        step, mean, log_width = self.sites.step, shape[0], (shape[1] / 2).clamp(-12, 12)
        deviation = ((target - reference) / step - mean) * (-log_width).exp()
        return -deviation.square() / 2 - log_width - math.log(step * math.sqrt(2 * math.pi))


class Real(Continuous):
    """Nearly standard normal numbers. A network sees their difference from the reference."""

    kind = "real"
    head, likelihood = RealHead, Gaussian
    reach = 4.0
    squares_vary = True

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared) -> Coded:
        cls.require_numbers(values)
        if "rotation" in declared.symmetries:
            raise InputError("A real field has no rotation symmetry. For angles, give kind=angle.")
        if declared.kind == "auto" and -180 <= values.min() < values.max() - 7 <= 353:
            hint = "If the values are angles in degrees, give angle_unit=degrees."
            declared.findings.note("maybe_degrees", hint)
        sample, even = spread_sample(values).astype(np.float64), "flip" in declared.symmetries
        log_jacobian = np.zeros(len(values))
        slopes = np.zeros(values.shape, np.float32) if declared.local else None
        low, middle = np.quantile(sample, [0.01, 0.5])
        if not even and values.min() > 0 and low < 1e-3 * middle:
            # Values that pile up at zero over many decades would be lost in float32.
            values, sample = np.log(values, dtype=np.float64), np.log(sample)
            log_jacobian = values.reshape(len(values), -1).mean(axis=1)
            slopes = None if slopes is None else values.astype(np.float32)
        # Centre before the cast to float32, which would lose small changes of a large value.
        centre = 0.0 if even else float(np.median(sample))
        scale = float(np.abs(sample - centre).mean()) or 1.0
        coded = undo_rounding(values, declared, centre, scale)
        log_jacobian = standardise(coded, even, slopes) + log_jacobian + np.log(scale)
        return Coded(coded, cls(), log_jacobian, None if slopes is None else slopes + np.log(scale))

    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return 1 - (first - second) ** 2 / 2

    def levelled(self, values: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        sample = values[chosen].astype(np.float64)
        variance = sample.var(axis=0) + 1e-12
        mean = _shrunk(sample.mean(axis=0), variance / len(sample))
        log_scale = _shrunk(np.log(variance) / 2, 0.5 / len(sample))
        levelled = (values - mean.astype(np.float32)) * np.exp(-log_scale).astype(np.float32)
        return levelled, float(log_scale.mean())

    def product(self, first: Tensor, second: Tensor) -> Tensor:
        return first * second


def _shrunk(found: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Towards their mean, by the share of their variance that is noise."""
    signal = max(float(found.var() - np.mean(noise)), 0.0)
    return found.mean() + (found - found.mean()) * signal / (signal + noise)

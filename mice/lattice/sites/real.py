"""Sites that hold a real number."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.lattice.sites.base import Coded, Declared, Tensor, spread_sample
from mice.lattice.sites.continuous import (
    Continuous,
    Mixture,
    require_numbers,
    standardise,
    undo_rounding,
)
from mice.lattice.sites.roles import Coupled, Head


class RealHead(Head):
    spare_outputs = 6

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        # Products of outputs make u quadratic, as a Gaussian field needs.
        first, second, rest = rest.split([3, 3, rest.shape[-1] - self.spare_outputs], -1)
        return shift + self.strength * reference, rest, (first * second).sum(-1, keepdim=True)


class Gaussian(Mixture):
    def component(self, target: Tensor, reference: Tensor, shape: list[Tensor]) -> Tensor:
        mean, log_width = shape[0], (shape[1] / 2).clamp(-12, 12)
        deviation = ((target - reference) / self.sites.step - mean) * (-log_width).exp()
        return (
            -deviation.square() / 2 - log_width - math.log(self.sites.step * math.sqrt(2 * math.pi))
        )


@dataclass(frozen=True)
class Real(Continuous):
    """Nearly standard normal numbers. A network sees their difference from the reference."""

    kind = "real"
    head, likelihood = RealHead, Gaussian
    reach = 4.0
    squares_vary = True

    @classmethod
    def claims(cls, values: np.ndarray) -> bool:
        return True

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared, findings: Findings) -> Coded:
        require_numbers(values, cls.kind)
        if "rotation" in declared.symmetries:
            raise InputError("A real field has no rotation symmetry. For angles, give kind=angle.")
        if declared.detected and -180 <= values.min() < values.max() - 7 <= 353:
            findings.note(
                "maybe_degrees", "If the values are angles in degrees, give angle_unit=degrees."
            )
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
        coded = undo_rounding(values, findings, declared.seed, centre, scale)
        log_jacobian = standardise(coded, even, slopes) + log_jacobian + np.log(scale)
        return Coded(coded, cls(), log_jacobian, None if slopes is None else slopes + np.log(scale))

    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return 1 - (first - second) ** 2 / 2

    def opposite(self, values: np.ndarray) -> np.ndarray:
        return -values

    def levelled(self, values: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        sample = values[chosen].astype(np.float64)
        variance = sample.var(axis=0) + 1e-12
        mean = _shrunk(sample.mean(axis=0), variance / len(sample))
        log_scale = _shrunk(np.log(variance) / 2, 0.5 / len(sample))
        levelled = (values - mean.astype(np.float32)) * np.exp(-log_scale).astype(np.float32)
        return levelled, float(log_scale.mean())

    def product(self, first: Tensor, second: Tensor) -> Tensor:
        return first * second

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        return [(window - reference).div_(self.step)]


def _shrunk(found: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Towards their mean, by the share of their variance that is noise."""
    signal = max(float(found.var() - np.mean(noise)), 0.0)
    return found.mean() + (found - found.mean()) * signal / (signal + noise)

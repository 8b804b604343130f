"""What the kinds of site that have a density share."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Declared, Given, Likelihood, Sites, Tensor
from mice.lattice.sites.discrete import discrete_sites
from mice.snapshots import parts, spread_sample

COMPONENTS = 3
TAIL_KNOTS = 6


class Continuous(Sites):
    reach: ClassVar[float]  # Bins cover −reach to reach.

    @classmethod
    def require_numbers(cls, values: np.ndarray) -> None:
        if values.dtype.kind in "bUS":
            raise InputError(f"These labels cannot be {cls.kind}. Give kind=discrete.")

    def binned(self, values: np.ndarray, bins: int, tails: bool = False) -> Coded:
        reach = 1.0001 * max(-float(values.min()), float(values.max())) if tails else self.reach
        width, states = 2 * reach / bins, np.empty(values.shape, np.min_scalar_type(bins - 1))
        for part in parts(values):
            states[part] = ((values[part] + reach) / width).clip(0, bins - 1)
        return Coded(states, discrete_sites(bins), np.full(len(values), math.log(width)))


class Mixture(Likelihood):
    """A mixture of `component`s about the reference, each of so many `parameters`."""

    parameters, outputs = 2, 3 * COMPONENTS

    def local_terms(self) -> Tensor:
        """One for each parameter, which all the components share."""
        terms = super().local_terms()[COMPONENTS : (1 + self.parameters) * COMPONENTS]
        return terms.view(self.parameters, COMPONENTS, -1).sum(1)

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        weights, *shape = outputs.chunk(1 + self.parameters, -1)
        log_p = self.component(given.target[..., None], given.reference, shape)
        return (weights.log_softmax(1) + log_p).logsumexp(1)

    @abstractmethod
    def component(self, target: Tensor, reference: Tensor, shape: list[Tensor]) -> Tensor:
        """The log density of each component, from its parameters."""


def _tail(step: float, extent: float) -> np.ndarray:
    """Distances of a tail's knots from the last quantile: about `step` first, `extent` last."""
    if extent <= 0:
        return np.zeros(TAIL_KNOTS)
    return np.geomspace(np.clip(step, 1e-12 * extent, extent / TAIL_KNOTS), extent, TAIL_KNOTS)


def undo_rounding(
    values: np.ndarray, declared: Declared, centre: float = 0.0, scale: float = 1.0
) -> np.ndarray:
    """(values − centre) / scale as float32, with rounded values spread over their intervals."""
    sample = spread_sample(values).astype(np.float64)
    distinct, counts = np.unique(sample, return_counts=True)
    if len(distinct) < 2:
        raise InputError("Every site has the same value, so there is no density to measure.")
    gaps = np.diff(distinct)
    step = float(np.median(gaps))
    rounded = 4 * len(distinct) < sample.size and np.mean(np.abs(gaps / step - 1) < 0.1) > 0.5
    commonest, mode = np.sort(counts)[::-1], distinct[counts.argmax()]
    if commonest[0] > 10 + 0.002 * sample.size + 10 * commonest[min(4, len(counts) - 1)]:
        cause = f"{commonest[0] / sample.size:.1%} of the sites hold exactly {mode:g}"
        remedy = "Crop any padding, or bin the values and give kind=discrete."
        raise InputError(f"{cause}, so the differential entropy is not finite. {remedy}")
    if rounded and step > 0.1 * np.diff(sample, axis=-1).std():
        cause = f"The values are rounded to steps of {step:.3g}, which hides finer structure"
        remedy = "Save more digits, or give kind=discrete."
        declared.findings.warn("rounded", f"{cause} and raises the entropy. {remedy}")
    rng, result = np.random.default_rng(declared.seed), np.empty(values.shape, np.float32)
    for part in parts(values):
        exact = values[part].astype(np.float64) - centre
        exact += step * (rng.random(exact.shape) - 0.5) if rounded else 0
        result[part] = exact / scale
    return result


def standardise(values: np.ndarray, even: bool, slopes: np.ndarray | None = None) -> np.ndarray:
    """Map the values, in place, to nearly standard normal ones. Returns the log Jacobian, and
    adds its term at each site to any `slopes`.

    An increasing map of each site leaves every mutual information as it is. The map is linear if
    the values are near normal already, and piecewise linear through their quantiles otherwise.
    """
    sample = spread_sample(values).ravel().astype(np.float64)
    sample = np.concatenate([sample, -sample]) if even else sample
    mean, spread = sample.mean(), sample.std()
    standard = (sample - mean) / spread
    low, high = float(values.min()), float(values.max())
    normal = abs(np.mean(standard**3)) < 0.3 and abs(np.mean(standard**4) - 3) < 0.6
    if normal and max(mean - low, high - mean) < 20 * spread:
        values -= np.float32(mean)
        values /= np.float32(spread)
        if slopes is not None:
            slopes += np.log(spread)
        return np.full(len(values), np.log(spread))

    reach = np.sqrt(2 * np.log(max(sample.size / 100, 2)))
    scores = np.linspace(-reach, reach, 2 * int(sample.size**0.25) + 3)
    if even:
        low, high = min(low, -high), max(high, -low)
    inner = np.quantile(sample, ndtr(scores))
    # The tails' knots spread out geometrically, so that an outlier does not squeeze the rest.
    below = _tail(inner[1] - inner[0], inner[0] - low)
    above = _tail(inner[-1] - inner[-2], high - inner[-1])
    knots = np.r_[inner[0] - below[::-1], inner, inner[-1] + above]
    knots, first = np.unique(knots, return_index=True)
    beyond = reach + 0.2 * np.arange(1, TAIL_KNOTS + 1)
    scores = np.array([*-beyond[::-1], *scores, *beyond])[first]
    log_slopes = np.log(np.diff(knots) / np.diff(scores))
    log_jacobian = np.empty(len(values))
    for part in parts(values):
        segment = (np.searchsorted(knots, values[part]) - 1).clip(0, len(log_slopes) - 1)
        log_jacobian[part] = log_slopes[segment].reshape(len(segment), -1).mean(axis=1)
        if slopes is not None:
            slopes[part] += log_slopes[segment]
        values[part] = np.interp(values[part], knots, scores)
    return log_jacobian

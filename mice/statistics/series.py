"""Statistics of correlated time series."""

import math

import numpy as np

_WINDOW = 5


def autocorrelation_time(series: np.ndarray) -> float:
    """The integrated time τ = 1/2 + Σ_t ρ(t), which is 1/2 for independent samples.

    The sum stops at the first lag beyond 5τ, where more terms would add only noise.

    Args:
        series: Shape (time,) or (chains, time). Chains share one mean, so those that disagree
            give a long time.
    """
    series = np.atleast_2d(series)
    length = series.shape[1]
    if length < 2 or np.ptp(series) <= 1e-13 * np.abs(series).max():
        return 0.5
    scaled = (series - series.mean()) / np.ptp(series)
    power = np.abs(np.fft.rfft(scaled, 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length]
    times = np.cumsum(covariance / covariance[0]) - 0.5
    beyond = np.flatnonzero(np.arange(length) >= _WINDOW * times)
    return max(0.5, float(times[beyond[0] if beyond.size else -1]))


def standard_error(series: np.ndarray) -> float:
    """The error of the mean of n correlated samples, √(2τ var / n)."""
    return math.sqrt(2 * autocorrelation_time(series) * series.var() / max(series.size - 1, 1))

"""Correlated time series: their correlation time, their means' errors, and whether they drift."""

import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mice.findings import Findings
from mice.snapshots import parts


def autocorrelation_time(series: np.ndarray) -> float:
    """The integrated time τ = 1/2 + Σ_t ρ(t), which is 1/2 for independent samples.

    The sum stops at the first lag beyond 5τ, where more terms would add only noise. The series is
    (time,) or (chains, time). Chains share one mean, so those that disagree give a long time.
    """
    series = np.atleast_2d(series)
    length = series.shape[1]
    if length < 2 or np.ptp(series) <= 1e-13 * np.abs(series).max():
        return 0.5
    scaled = (series - series.mean()) / np.ptp(series)
    power = np.abs(np.fft.rfft(scaled, 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length]
    times = np.cumsum(covariance / covariance[0]) - 0.5
    beyond = np.flatnonzero(np.arange(length) >= 5 * times)
    return max(0.5, float(times[beyond[0] if beyond.size else -1]))


def standard_error(series: np.ndarray) -> float:
    """The error of the mean of n correlated samples, √(2τ var / n)."""
    return math.sqrt(2 * autocorrelation_time(series) * series.var() / max(series.size - 1, 1))


@dataclass(frozen=True)
class TimeCorrelation:
    """There is one independent snapshot in `inefficiency`, which is twice the integrated time.
    Those `gap` apart or closer count as correlated. A run `drifts` if a stretch is unlike others.
    """

    inefficiency: float = 1.0
    gap: int = 0
    drifts: bool = False


def first_occurrences(
    snapshots: Iterable[np.ndarray],
    findings: Findings,
    may_recur: Callable[[np.ndarray], bool] = lambda _: False,
) -> np.ndarray:
    """Which snapshots repeat no earlier one."""
    seen, keep = set(), []
    for snapshot in snapshots:
        digest = hashlib.sha1(snapshot.tobytes(), usedforsecurity=False).digest()
        keep.append(digest not in seen or may_recur(snapshot))
        seen.add(digest)
    if not all(keep):
        cause = f"{keep.count(False)} of {len(keep)} snapshots are duplicates of earlier ones"
        findings.warn("duplicates", f"{cause} and were left out. Check how the data was saved.")
    return np.array(keep, bool)


def time_correlation(energy: np.ndarray, patterns: list[np.ndarray]) -> TimeCorrelation:
    """From one series (n,) that follows the entropy, and local patterns (n, features)."""
    if len(energy) < 16:
        return TimeCorrelation()
    times, lengths = [], []
    for series in (energy[:, None], *patterns):
        curve = _autocorrelation(series)
        lengths.append(_first_below(curve, max(0.05, 3 / np.sqrt(series.size))))
        # 2τ = 1 + 2 Σ ρ(t), summed until the autocorrelation ρ first reaches zero.
        times.append(1 + 2 * curve[1 : _first_below(curve, 0.0)].sum() if lengths[-1] > 1 else 1)
    return TimeCorrelation(float(max(times)), max(lengths) - 1, drifts(energy))


def _first_below(curve: np.ndarray, level: float) -> int:
    return int(np.append(curve[1:] <= level, True).argmax()) + 1


def _autocorrelation(series: np.ndarray) -> np.ndarray:
    count = len(series)
    centred = series[:, : max(1, 2**20 // count)]
    centred = centred - centred.mean(axis=0)
    spectra = (np.fft.fft(centred.T[part], 2 * count) for part in parts(centred.T))
    power = sum((np.abs(each) ** 2).sum(axis=0) for each in spectra)
    curve = np.fft.ifft(power).real[: count // 2]
    return curve / curve[0] if curve[0] > 1e-12 * centred.size else np.zeros(2)


def drifts(energy: np.ndarray) -> bool:
    """Whether the means of 20 stretches vary far more than neighbouring ones differ."""
    if len(energy) < 40:
        return False
    means = np.array([part.mean() for part in np.array_split(energy, 20)])
    independent = np.diff(energy).std() / np.sqrt(2 * len(energy) / 20)
    scatter = max(np.median(np.abs(np.diff(means))) / 0.954, independent, 1e-9)
    outlier = np.abs(means - np.median(means)).max() > 8 * scatter
    return bool(outlier or abs(means[:7].mean() - means[-7:].mean()) > 4.5 * scatter)

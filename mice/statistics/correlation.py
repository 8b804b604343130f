"""The correlation time of snapshots, and whether they drift."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mice.findings import Findings
from mice.snapshots import parts


@dataclass(frozen=True)
class TimeCorrelation:
    """Correlation in time.

    Attributes:
        inefficiency: Snapshots for each independent one: twice the integrated time.
        gap: Snapshots this close or closer count as correlated.
        drifts: Whether some stretch of the run is unlike the rest.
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
        findings.warn(
            "duplicates",
            f"{keep.count(False)} of {len(keep)} snapshots are duplicates of earlier ones and were "
            "left out. Check how the data was saved.",
        )
    return np.array(keep, bool)


def time_correlation(energy: np.ndarray, patterns: list[np.ndarray]) -> TimeCorrelation:
    """From one series (n,) that follows the entropy, and local patterns (n, features)."""
    if len(energy) < 16:
        return TimeCorrelation()
    curves = [_autocorrelation(series) for series in (energy[:, None], *patterns)]
    noises = [1 / np.sqrt(series.size) for series in (energy, *patterns)]
    lengths = [_first_below(c, max(0.05, 3 * n)) for c, n in zip(curves, noises, strict=True)]
    inefficiency = max(
        2 * _integrated_time(curve) if length > 1 else 1.0
        for curve, length in zip(curves, lengths, strict=True)
    )
    return TimeCorrelation(inefficiency, max(lengths) - 1, drifts(energy))


def _integrated_time(curve: np.ndarray) -> float:
    """τ = ½ + Σ ρ(t), summed until the autocorrelation ρ first reaches zero."""
    return float(0.5 + curve[1 : _first_below(curve, 0.0)].sum())


def _first_below(curve: np.ndarray, level: float) -> int:
    below = np.flatnonzero(curve[1:] <= level)
    return int(below[0]) + 1 if len(below) else len(curve)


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

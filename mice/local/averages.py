"""From −ln p at every site of every snapshot to a map and a series, with their noise."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from mice.statistics.correlation import drifts

UNSMOOTHED, SAMPLES = 64, 256
"""With fewer snapshots than the first, the map is smoothed until it has so many samples a place."""

BLOCK = (16, 4, 4)
"""By the number of axes: the side of blocks whose sums count as independent."""

GROUPS, WINDOW = 40, 41
"""Stretches of the run, for the map's noise; and the snapshots that share the series' noise."""


class Averages(NamedTuple):
    """`noise` is that of the mean of all, and `width` that of the map's smoothing, in sites."""

    map: np.ndarray
    series: np.ndarray
    map_noise: np.ndarray
    series_noise: np.ndarray
    noise: float
    width: float


def averages(terms: np.ndarray, mask: np.ndarray, inefficiency: float) -> Averages:
    """`terms` (snapshots, *lattice) are zero outside the mask."""
    count, sites = len(terms), mask.sum()
    image, series = terms.mean(0, float), terms.reshape(count, -1).sum(1, float) / sites
    changes, width = series - series.mean(), 0.0
    if count < UNSMOOTHED:
        area = SAMPLES / max(1, count / inefficiency)
        width = area ** (1 / mask.ndim) / math.sqrt(4 * math.pi)
        entropy, map_noise, noise = _smoothed(image, mask, width)
    else:
        entropy, groups = image, int(np.clip(count / (6 * inefficiency), 16, GROUPS))
        parts = zip(np.array_split(terms, groups), np.array_split(changes, groups), strict=True)
        means = np.array([part.mean(0, float) - change.mean() for part, change in parts])
        noise = _noise_of_mean(series, groups)
        map_noise = np.hypot(means.std(0, ddof=1) / math.sqrt(groups), noise)

    # Each of the two may miss some noise: of long range in space, or slow in time.
    spatial = [_variance_of_sum((terms[t] - entropy - changes[t]) * mask) for t in range(count)]
    variance = uniform_filter1d(spatial, min(count, WINDOW)) / sites**2
    if count >= WINDOW:
        steps = np.diff(series, prepend=series[1]) ** 2 / 2
        variance = np.maximum(variance, uniform_filter1d(steps, WINDOW))
    entropy, map_noise = (np.where(mask, each, np.nan) for each in (entropy, map_noise))
    return Averages(entropy, series, map_noise, np.sqrt(variance.clip(0)), noise, width)


def _smoothed(image: np.ndarray, mask: np.ndarray, width: float) -> tuple[Any, Any, float]:
    """A Gaussian average of the image, its noise at each place, and the noise of its mean."""

    def weight(width: float) -> np.ndarray:
        return gaussian_filter(1.0 * mask, width, mode="constant") + 1e-300

    def average(values: np.ndarray, width: float) -> np.ndarray:
        return gaussian_filter(values * mask, width, mode="constant") / weight(width)

    residual = (image - average(image, max(width, 4))) * mask
    total, local = _variance_of_sum(residual), average(residual**2, 2 * width)
    # The square of a Gaussian is a narrower one.
    squares = weight(width / math.sqrt(2)) / (4 * math.pi * width**2) ** (mask.ndim / 2)
    variance = local * squares * max(1, total / (np.sum(residual**2) + 1e-300))
    return average(image, width), np.sqrt(variance) / weight(width), math.sqrt(total) / mask.sum()


def _variance_of_sum(residual: np.ndarray) -> float:
    for axis, side in enumerate(residual.shape):
        residual = np.add.reduceat(residual, range(0, side, BLOCK[residual.ndim - 1]), axis)
    return float(np.sum(residual**2))


def _noise_of_mean(series: np.ndarray, groups: int) -> float:
    """From the scatter of stretches. A drift is no noise, so then from their second differences."""
    means = np.array([part.mean() for part in np.array_split(series, groups)])
    variance = np.mean(np.diff(means, 2) ** 2) / 6 if drifts(series) else means.var(ddof=1)
    return math.sqrt(variance / groups)

"""Derivatives, peaks and kinks of noisy curves, each with its error."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import chdtrc

RESAMPLES = 400


def derivative(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """dy/dx and its error at each x, from weighted local parabolas on any grid.

    Each window starts at three points and widens for as long as a parabola fits within the errors.
    So it is wide where noise rules, and narrow at a sharp feature. The error includes the shift
    that a cubic would make, which shows where the grid is too coarse.
    """
    error = np.maximum(error, 1e-9)
    slopes = np.empty((2, len(x)))
    for index in range(len(x)):
        near = np.argsort(np.abs(np.arange(len(x)) - index), kind="stable")
        best, size = _local_fit(x - x[index], y, error, near[:3], 2), 3
        for wider in (5, 7, 9):
            trial = _local_fit(x - x[index], y, error, near[:wider], 2)
            if size >= len(x) or trial[2] < 0.15:
                break
            best, size = trial, wider
        cubic = _local_fit(x - x[index], y, error, near[: max(size, 5)], 3)
        bias = max(0.0, (cubic[0] - best[0]) ** 2 - abs(cubic[1] ** 2 - best[1] ** 2))
        if size == 3 and len(x) > 2:
            # Nothing confirms the parabola, so allow a share of the turn between its two chords.
            window = np.sort(near[:3])
            bias += (np.ptp(np.diff(y[window]) / np.diff(x[window])) / 4) ** 2
        slopes[:, index] = best[0], np.sqrt(best[1] ** 2 + bias)
    return slopes[0], slopes[1]


def _local_fit(
    x: np.ndarray, y: np.ndarray, error: np.ndarray, window: np.ndarray, degree: int
) -> tuple[float, float, float]:
    """A polynomial's slope at x = 0, the slope's error, and the p-value of the fit."""
    degree, scale = min(degree, len(window) - 1), np.ptp(x[window])
    design = np.vander(x[window] / scale, degree + 1, increasing=True) / error[window, None]
    solve, target = np.linalg.pinv(design), y[window] / error[window]
    misfit = np.sum((design @ solve @ target - target) ** 2)
    spare = len(window) - degree - 1
    p_value = float(chdtrc(spare, misfit)) if spare else 1.0
    return float(solve[1] @ target / scale), float(np.linalg.norm(solve[1]) / scale), p_value


def heat_capacity(
    temperature: np.ndarray, entropy: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """c = T ds/dT = ds/d ln T, and its error."""
    return derivative(np.log(temperature), entropy, error)


def integrated_entropy(temperature: np.ndarray, capacity: np.ndarray, hottest: float) -> np.ndarray:
    """s(T) = s(T_max) − ∫ c d ln T, from T to T_max."""
    total = cumulative_trapezoid(capacity, np.log(temperature), initial=0)
    return np.asarray(hottest + total - total[-1])


def peak(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[float, float] | None:
    """Where y is largest, by a parabola through three points; None if an end is as large."""

    def vertex(values: np.ndarray) -> float:
        top = int(np.clip(values.argmax(), 1, len(x) - 2))
        a, b, _ = np.polyfit(x[top - 1 : top + 2], values[top - 1 : top + 2], 2)
        return float(np.clip(-b / (2 * a), x[top - 1], x[top + 1])) if a < 0 else float(x[top])

    top = int(y.argmax())
    if any(y[top] - y[end] < 2 * np.hypot(error[top], error[end]) for end in (0, -1)):
        return None
    noisy = y + error * np.random.default_rng(0).standard_normal((RESAMPLES, len(x)))
    grid = (x[top + 1] - x[top - 1]) / 2 / np.sqrt(12)
    return vertex(y), float(np.hypot(np.std([vertex(each) for each in noisy]), grid))


class Kink(NamedTuple):
    """Where two straight lines meet, and the line below it: y = intercept + slope x."""

    position: float
    error: float
    intercept: float
    slope: float


def kink(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> Kink | None:
    """The best broken line; None if the points are too few, or a straight line fits as well."""
    if len(x) < 5:
        return None
    error = np.maximum(error, 1e-9)
    places = np.linspace(x[1], x[-2], 201)
    hinges = np.maximum(x - places[:, None], 0)
    designs = np.stack(np.broadcast_arrays(1.0, x, hinges), -1) / error[:, None]
    solve = np.linalg.pinv(designs)

    def misfits(values: np.ndarray) -> np.ndarray:
        target = values / error
        return np.asarray(np.sum((designs @ solve @ target - target) ** 2, axis=1))

    best = int(misfits(y).argmin())
    # Scatter beyond the error bars, as curvature makes, widens the error of the position.
    excess = max(1.0, misfits(y)[best] / (len(x) - 4))
    straight = np.polyval(np.polyfit(x, y, 1, w=1 / error), x)
    if np.sum(((y - straight) / error) ** 2) - misfits(y)[best] < 9 * excess:
        return None
    noise = np.sqrt(excess) * error * np.random.default_rng(0).standard_normal((RESAMPLES, len(x)))
    spread = np.std([places[misfits(y + each).argmin()] for each in noise])
    intercept, slope, _ = solve[best] @ (y / error)
    return Kink(float(places[best]), float(spread), float(intercept), float(slope))

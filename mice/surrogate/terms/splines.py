"""Cubic B-splines. A term leaves out the last three, and so ends smoothly at its cut-off."""

import numpy as np

from mice.kernels import inline


def pair_numbers(size: int) -> np.ndarray:
    """Numbers the unordered pairs."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * (high + 1) // 2 + low


@inline
def spline(t: float, k: int) -> tuple[float, float, float]:
    """The k-th of the four splines at t within an interval, and two derivatives by t.

    Below zero they go on as parabolas.
    """
    inside = max(t, 0.0)
    s = 1 - inside if k % 2 == 0 else inside
    if k == 0 or k == 3:
        value, slope, bend = s**3 / 6, s**2 / 2, s
    else:
        value, slope, bend = s**3 / 2 - s**2 + 2 / 3, 1.5 * s**2 - 2 * s, 3 * s - 2
    slope, beyond = -slope if k % 2 == 0 else slope, t - inside
    return value + beyond * (slope + beyond * bend / 2), slope + beyond * bend, bend

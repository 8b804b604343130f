"""Whether sites hold labels, angles or real numbers, where the values decide it."""

import numpy as np

from mice.errors import InputError

__all__ = ["MAX_STATES", "TURN", "detect_angle_unit", "detect_kind", "spread_sample"]

MAX_STATES = 256
TURN = {"radians": 2 * np.pi, "degrees": 360.0, "turns": 1.0}


def spread_sample(values: np.ndarray, sites: int = 2**20) -> np.ndarray:
    """About `sites` sites, as snapshots (or corners of them) spread evenly through the run."""
    side = round(sites ** (1 / (values.ndim - 1)))
    if values[0].size > sites:
        values = values[(slice(None), *[slice(side)] * (values.ndim - 1))]
    count = min(len(values), max(1, sites // values[0].size))
    return values[np.linspace(0, len(values) - 1, count).astype(int)]


def detect_kind(values: np.ndarray) -> str:
    if values.dtype.kind in "bUS":
        return "discrete"
    sample = spread_sample(values)
    distinct = np.unique(sample)
    whole = bool(np.all(distinct == np.round(distinct)))
    if len(distinct) <= (MAX_STATES if whole else min(32, sample.size // 8)):
        return "discrete"
    if whole or (len(distinct) <= MAX_STATES and sample.size > 8 * len(distinct)):
        raise InputError(
            f"The sites take {len(distinct)} values, which may be labels or rounded numbers. "
            f"Give kind=real, kind=angle or (up to {MAX_STATES} states) kind=discrete."
        )
    if _fills_turn(sample, "radians") or _fills_turn(sample, "degrees"):
        return "angle"
    for unit, turn in TURN.items():
        wraps, extent = _wraps(sample, unit), float(np.ptp(sample)) / turn
        # A field with two wells one turn apart also seems to wrap, but leaves their middle empty.
        phases = np.histogram(sample / turn % 1, bins=4, range=(0, 1))[0]
        if wraps and (extent <= 1.002 or extent > 2.5) and phases.min() > 0.05 * sample.size:
            return "angle"
        if wraps or _fills_turn(sample, unit):
            raise InputError(
                f"The values may be real numbers or angles in {unit}. Give kind=real or kind=angle."
            )
    return "real"


def detect_angle_unit(values: np.ndarray) -> str:
    sample = spread_sample(values)
    for test in (_fills_turn, _wraps):
        for unit in TURN:
            if test(sample, unit):
                return unit
    if np.abs(sample).max() <= 2 * np.pi * 1.001:
        return "radians"
    raise InputError(
        f"The angles run from {sample.min():.4g} to {sample.max():.4g}, which does not show "
        "their unit. Give angle_unit=radians, degrees or turns."
    )


def _fills_turn(sample: np.ndarray, unit: str) -> bool:
    """Whether the values reach both ends of [0, 1] or [−½, ½] turns, and pass neither."""
    low, high = float(sample.min()) / TURN[unit], float(sample.max()) / TURN[unit]
    slack = min(0.02, 0.003 + 20 / sample.size)
    return any(
        -1e-3 <= low - start <= slack and -1e-3 <= start + 1 - high <= slack for start in (0, -0.5)
    )


def _wraps(sample: np.ndarray, unit: str) -> bool:
    """Whether neighbours that are far apart as numbers are close on the circle.

    The differences of a real field thin out with size. Those of angles gather again near one
    whole turn.
    """
    steps = np.abs(np.diff(sample.astype(np.float64), axis=-1)).ravel() / TURN[unit]
    near_turn = np.count_nonzero(np.abs(steps - 1) < 0.125)
    between = np.count_nonzero(np.abs(steps - 0.5) < 0.125)
    beyond = np.count_nonzero(np.abs(steps - 1.5) < 0.125)
    floor = max(between, beyond)
    return bool(near_turn > 1.3 * floor + 6 * np.sqrt(floor + 4))

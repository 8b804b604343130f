"""Site values in the form that the networks see, and the entropy that the change of form hides."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mice.errors import InputError
from mice.estimate import Findings
from mice.lattice.kinds import MAX_STATES, TURN, spread_sample
from mice.snapshots import parts

__all__ = ["Coded", "code_angles", "code_labels", "code_reals"]

TAIL_KNOTS = 6
NARROW = 0.45
"""Angles whose spread in radians is below this are treated as real numbers."""


@dataclass(frozen=True, eq=False)
class Coded:
    """Coded snapshots.

    Attributes:
        values: States 0, 1, ... as uint8, angles in [−π, π), or standardised reals.
        kind: "discrete", "angle" or "real".
        states: The number of states, for discrete data.
        log_jacobian: Per snapshot, the mean of ln |dx/dz|: the entropy per site of the user's
            values x, less that of the coded values z.
    """

    values: np.ndarray
    kind: str
    states: int
    log_jacobian: np.ndarray


def code_labels(values: np.ndarray) -> Coded:
    labels = np.unique(spread_sample(values))
    codes = np.empty(values.shape, np.uint8)
    while len(labels) <= MAX_STATES:
        for part in parts(values):
            index = np.searchsorted(labels, values[part]).clip(max=len(labels) - 1)
            missed = labels[index] != values[part]
            if missed.any():
                labels = np.union1d(labels, values[part][missed])
                break
            codes[part] = index
        else:
            return Coded(codes, "discrete", len(labels), np.zeros(len(values)))
    raise InputError(
        f"Discrete data may have up to {MAX_STATES} states, and this has more. "
        "Give kind=real or kind=angle, or bin the values."
    )


def code_angles(
    values: np.ndarray, unit: str, symmetries: set[str], findings: Findings, seed: int
) -> Coded:
    """Angles in radians, whatever their unit. Narrow ones become reals about their mean."""
    angles = _undo_rounding(values, findings, seed)
    angles *= np.float32(2 * np.pi / TURN[unit])
    mean = np.exp(1j * spread_sample(angles)).mean()
    centre = np.angle(mean.real if "flip" in symmetries else mean)
    narrow = "rotation" not in symmetries and abs(mean) > np.exp(-(NARROW**2) / 2)
    for part in parts(angles):
        angles[part] = (angles[part] - (centre if narrow else 0) + np.pi) % (2 * np.pi) - np.pi
    if narrow:
        return _standardise(angles, "flip" in symmetries)
    return Coded(angles, "angle", 0, np.zeros(len(values)))


def code_reals(values: np.ndarray, symmetries: set[str], findings: Findings, seed: int) -> Coded:
    sample, even = spread_sample(values).astype(np.float64), "flip" in symmetries
    log_jacobian = np.zeros(len(values))
    low, middle = np.quantile(sample, [0.01, 0.5])
    if not even and values.min() > 0 and low < 1e-3 * middle:
        # Values that pile up at zero over many decades would be lost in float32.
        values, sample = np.log(values, dtype=np.float64), np.log(sample)
        log_jacobian = values.reshape(len(values), -1).mean(axis=1)
    # Centring comes before the cast to float32, which would lose small changes of a large value.
    centre = 0.0 if even else float(np.median(sample))
    scale = float(np.abs(sample - centre).mean()) or 1.0
    coded = _standardise(_undo_rounding(values, findings, seed, centre, scale), even)
    return Coded(coded.values, "real", 0, coded.log_jacobian + log_jacobian + np.log(scale))


def _tail(step: float, extent: float) -> np.ndarray:
    """Distances of a tail's knots from the last quantile: about `step` first, `extent` last."""
    if extent <= 0:
        return np.zeros(TAIL_KNOTS)
    return np.geomspace(np.clip(step, 1e-12 * extent, extent / TAIL_KNOTS), extent, TAIL_KNOTS)


def _undo_rounding(
    values: np.ndarray, findings: Findings, seed: int, centre: float = 0.0, scale: float = 1.0
) -> np.ndarray:
    """(values − centre) / scale as float32, with rounded values spread over their intervals."""
    sample = spread_sample(values).astype(np.float64)
    distinct, counts = np.unique(sample, return_counts=True)
    if len(distinct) < 2:
        raise InputError("Every site has the same value, so there is no density to measure.")
    gaps = np.diff(distinct)
    step = float(np.median(gaps))
    rounded = 4 * len(distinct) < sample.size and np.mean(np.abs(gaps / step - 1) < 0.1) > 0.5
    commonest = np.sort(counts)[::-1]
    if commonest[0] > 10 + 0.002 * sample.size + 10 * commonest[min(4, len(counts) - 1)]:
        raise InputError(
            f"{commonest[0] / sample.size:.1%} of the sites hold exactly "
            f"{distinct[counts.argmax()]:g}, so the differential entropy is not finite. "
            "Crop any padding, or bin the values and give kind=discrete."
        )
    if rounded and step > 0.1 * np.diff(sample, axis=-1).std():
        findings.warnings.append(
            f"The values are rounded to steps of {step:.3g}, which hides finer structure and "
            "raises the entropy. Save more digits, or give kind=discrete."
        )
    rng = np.random.default_rng(seed)
    result = np.empty(values.shape, np.float32)
    for part in parts(values):
        exact = values[part].astype(np.float64) - centre
        result[part] = (
            exact + step * (rng.random(exact.shape) - 0.5) if rounded else exact
        ) / scale
    return result


def _standardise(values: np.ndarray, even: bool) -> Coded:
    """Map the values, in place, to nearly standard normal ones.

    An increasing map of each site leaves every mutual information as it is. The map is linear if
    the values are near normal already, and piecewise linear through their quantiles otherwise.
    """
    sample = spread_sample(values).ravel().astype(np.float64)
    if even:
        sample = np.concatenate([sample, -sample])
    mean, spread = sample.mean(), sample.std()
    standard = (sample - mean) / spread
    low, high = float(values.min()), float(values.max())
    normal = abs(np.mean(standard**3)) < 0.3 and abs(np.mean(standard**4) - 3) < 0.6
    if normal and max(mean - low, high - mean) < 20 * spread:
        values -= np.float32(mean)
        values /= np.float32(spread)
        return Coded(values, "real", 0, np.full(len(values), np.log(spread)))

    reach = np.sqrt(2 * np.log(max(sample.size / 100, 2)))
    scores = np.linspace(-reach, reach, 2 * int(sample.size**0.25) + 3)
    if even:
        low, high = min(low, -high), max(high, -low)
    inner = np.quantile(sample, ndtr(scores))
    # The tails' knots spread out geometrically, so that an outlier does not squeeze the rest.
    below = _tail(inner[1] - inner[0], inner[0] - low)
    above = _tail(inner[-1] - inner[-2], high - inner[-1])
    knots, first = np.unique(
        [*(inner[0] - below[::-1]), *inner, *(inner[-1] + above)], return_index=True
    )
    beyond = reach + 0.2 * np.arange(1, TAIL_KNOTS + 1)
    scores = np.array([*-beyond[::-1], *scores, *beyond])[first]
    log_slopes = np.log(np.diff(knots) / np.diff(scores))
    log_jacobian = np.empty(len(values))
    for part in parts(values):
        piece = (np.searchsorted(knots, values[part]) - 1).clip(0, len(log_slopes) - 1)
        log_jacobian[part] = log_slopes[piece].reshape(len(piece), -1).mean(axis=1)
        values[part] = np.interp(values[part], knots, scores)
    return Coded(values, "real", 0, log_jacobian)

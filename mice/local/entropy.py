"""The map and the series: each snapshot's −ln p, from a chain that has not seen that snapshot."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from mice.estimate import Estimate, LocalEntropy
from mice.local.chain import Fold, FoldDataModule
from mice.local.field import Field
from mice.statistics.error_model import Shortfall
from mice.statistics.series import drifts
from mice.statistics.splits import FEW
from mice.training.workspace import Context

BOTH_ORDERS = 2**21
"""About so many sites are visited in both orders. Further snapshots take them in turn."""

PROBED = 2**19  # About so many are also scored by the network that has trained on their stretch.
ALIKE = 0.005  # An order whose bound is worse than the other's by more than this is not used.

UNSMOOTHED, SAMPLES = 64, 256
"""With fewer snapshots than the first, the map is smoothed until it has so many samples a place."""

BLOCK = (16, 4, 4)  # By the number of axes: the side of blocks whose sums count as independent.

GROUPS, WINDOW = 40, 41
"""Stretches of the run, for the map's noise; and the snapshots that share the series' noise."""


def estimate_local(field: Field, context: Context) -> LocalEntropy:
    """s(x, t) = −⟨ln p(site | the sites before it, x, t)⟩, over a raster order and its reverse.

    One order alone would load the first row with entropy, and smear the map one way.
    """
    _, seed, workspace, findings = context
    streams = (FoldDataModule(field, (k, 2), seed, context.device) for k in (0, 1))
    folds = [Fold(f"local_{k}", stream, context) for k, stream in enumerate(streams)]
    workspace.progress("evaluating every site")
    terms = np.zeros((2, *field.values.shape), np.float32)

    def evaluate(snapshots: np.ndarray, order: int) -> None:
        for fold in folds:
            held_out = np.intersect1d(snapshots, fold.stream.splits.test)
            fold.add_surprise(terms[order], held_out, order, every=False)

    everything = np.arange(len(field.values))
    twice = everything[:: math.ceil(field.values.size / BOTH_ORDERS)]
    for order in (0, 1):
        evaluate(twice, order)
    bounds = np.array([each[twice][:, field.mask].mean(dtype=float) for each in terms])
    orders = np.flatnonzero(bounds <= bounds.min() + ALIKE)
    if len(orders) == 1:
        cause = f"The sites are easier to predict {('forwards', 'backwards')[orders[0]]}"
        findings.note("one_order", f"{cause}, as under a rule in time, so only that order is used.")
    probed = twice[:: math.ceil(len(twice) * field.mask.size / PROBED)]
    misfit = np.interp(everything, probed, _misfit(folds, terms[orders[0]], probed, orders[0]))
    for turn, order in enumerate(orders.tolist()):
        evaluate(np.setdiff1d(everything, twice)[turn :: len(orders)], order)
    surprise = terms[orders].sum(0)
    surprise[twice] /= len(orders)
    surprise += field.log_jacobian * field.mask

    found = averages(surprise, field.mask, field.inefficiency)
    if found.width:
        done = f"the map is smoothed by a Gaussian of {found.width:.1f} sites"
        findings.note("smoothed", f"The snapshots are few, so {done}. Its error is of that map.")
    unfinished, overfit = np.mean([(fold.unfinished, fold.overfit) for fold in folds], 0).tolist()
    shortfall = Shortfall(unfinished, overfit, float(bounds[orders].mean() - bounds.min()))
    findings.add(shortfall.warnings("chain", found.noise, particles=False), "warning")
    mean, error = float(found.series.mean()), math.hypot(found.noise, shortfall.total)
    parts = {"sampling": found.noise, "training": shortfall.total}
    of_map = np.hypot(found.map_noise, shortfall.total)
    of_series = np.sqrt(found.series_noise**2 + misfit**2 + shortfall.total**2)
    estimate = Estimate(mean, error, mean, error_parts=parts, method="chain")
    return LocalEntropy(found.map, found.series, of_map, of_series, estimate)


def _misfit(folds: list[Fold], held_out: np.ndarray, probed: np.ndarray, order: int) -> np.ndarray:
    """How much better each snapshot is predicted from its own stretch, as after a sudden change."""
    seen = np.zeros(held_out.shape, np.float32)
    for fold in folds:
        fold.add_surprise(seen, np.setdiff1d(probed, fold.stream.splits.test), order, every=True)
    gain = (held_out[probed] - seen[probed]).reshape(len(probed), -1).sum(1)
    return gain.clip(0) / fold.stream.field.mask.sum() * (len(held_out) >= FEW)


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

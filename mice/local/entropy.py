"""The map and the series: each snapshot's −ln p, from a chain that has not seen that snapshot."""

import math
from typing import Any

import numpy as np

from mice.estimate import Estimate, LocalEntropy
from mice.findings import Findings
from mice.local.averages import averages
from mice.local.chain import add_surprise, train_fold
from mice.local.field import Field
from mice.local.stream import FoldDataModule
from mice.settings import Settings
from mice.statistics.error_model import Shortfall
from mice.statistics.splits import FEW
from mice.training.fit import choose_device
from mice.training.workspace import Workspace

BOTH_ORDERS = 2**21
"""About so many sites are visited in both orders. Further snapshots take them in turn."""

PROBED = 2**19
"""About so many are also scored by the network that has trained on their stretch."""

ALIKE = 0.005
"""An order whose bound is worse than the other's by more than this is not used."""


def estimate_local(
    field: Field, settings: Settings, seed: int, workspace: Workspace, findings: Findings
) -> LocalEntropy:
    """s(x, t) = −⟨ln p(site | the sites before it, x, t)⟩, over a raster order and its reverse.

    One order alone would load the first row with entropy, and smear the map one way.
    """
    device, folds = choose_device(settings.device), []
    for fold in (0, 1):
        stream = FoldDataModule(field, (fold, 2), seed, device)
        folds.append((stream, *train_fold(f"local_{fold}", stream, settings, workspace)))
    workspace.progress("evaluating every site")
    terms = np.zeros((2, *field.values.shape), np.float32)

    def evaluate(snapshots: np.ndarray, order: int) -> None:
        for stream, module, _ in folds:
            held_out = np.intersect1d(snapshots, stream.splits.test)
            add_surprise(terms[order], module, stream, held_out, order)

    everything = np.arange(len(field.values))
    twice = everything[:: math.ceil(field.values.size / BOTH_ORDERS)]
    for order in (0, 1):
        evaluate(twice, order)
    bounds = np.array([each[twice][:, field.mask].mean(dtype=float) for each in terms])
    orders = np.flatnonzero(bounds <= bounds.min() + ALIKE)
    if len(orders) == 1:
        findings.note(
            "one_order",
            f"The sites are easier to predict {('forwards', 'backwards')[orders[0]]}, as under a "
            "rule in time, so the map is of that raster order alone.",
        )
    probed = twice[:: math.ceil(len(twice) * field.mask.size / PROBED)]
    misfit = np.interp(everything, probed, _misfit(folds, terms[orders[0]], probed, orders[0]))
    for turn, order in enumerate(orders.tolist()):
        evaluate(np.setdiff1d(everything, twice)[turn :: len(orders)], order)
    surprise = terms[orders].sum(0)
    surprise[twice] /= len(orders)
    surprise += field.log_jacobian * field.mask

    found = averages(surprise, field.mask, field.inefficiency)
    if found.width:
        findings.note(
            "smoothed",
            f"The snapshots are few, so the map is smoothed by a Gaussian of {found.width:.1f} "
            "sites. Its error is that of the smoothed map.",
        )
    unfinished, overfit = np.mean([(m.unfinished, m.overfit) for *_, m in folds], 0).tolist()
    shortfall = Shortfall(unfinished, overfit, float(bounds[orders].mean() - bounds.min()))
    findings.add(shortfall.warnings("chain", found.noise, particles=False), "warning")
    mean, error = float(found.series.mean()), math.hypot(found.noise, shortfall.total)
    parts = {"sampling": found.noise, "training": shortfall.total}
    of_map = np.hypot(found.map_noise, shortfall.total)
    of_series = np.sqrt(found.series_noise**2 + misfit**2 + shortfall.total**2)
    estimate = Estimate(mean, error, mean, error_parts=parts, method="chain")
    return LocalEntropy(found.map, found.series, of_map, of_series, estimate)


def _misfit(folds: list[Any], held_out: np.ndarray, probed: np.ndarray, order: int) -> np.ndarray:
    """How much better each snapshot is predicted from its own stretch, as after a sudden change."""
    seen = np.zeros(held_out.shape, np.float32)
    for stream, module, _ in folds:
        own = np.setdiff1d(probed, stream.splits.test)
        add_surprise(seen, module, stream, own, order, every=True)
    gain = (held_out[probed] - seen[probed]).reshape(len(probed), -1).sum(1)
    return gain.clip(0) / stream.field.mask.sum() * (len(held_out) >= FEW)

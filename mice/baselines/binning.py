"""Continuous sites as states, and a baseline's result as an estimate."""

import math
from dataclasses import replace

import numpy as np

from mice.estimate import Estimate
from mice.lattice.ensemble import Ensemble
from mice.statistics.splits import sampling_error

__all__ = ["baseline_estimate", "bin_sites"]


def bin_sites(ensemble: Ensemble, bins: int) -> tuple[Ensemble, float]:
    """The ensemble with equal bins for states, and ln(bin width), which restores the entropy."""
    reach = math.pi if ensemble.sites.kind == "angle" else 4.0
    width = 2 * reach / bins
    values = ((ensemble.values + reach) / width).clip(0, bins - 1).astype(np.uint8)
    sites = replace(ensemble.sites, kind="discrete", states=bins)
    return replace(ensemble, values=values, sites=sites), math.log(width)


def baseline_estimate(
    ensemble: Ensemble, entropy: float, influence: np.ndarray, bias: str
) -> Estimate:
    coding, pull = ensemble.coding(np.arange(len(ensemble.values)))
    error = ensemble.box.scale * sampling_error(influence + pull, ensemble.splits.widen)
    value = ensemble.box.report(entropy + coding)
    warning = (
        f"This is a baseline: its error bar covers sampling alone, and not {bias}. "
        "Use method=ladder or method=chain for a result."
    )
    return Estimate(
        value, error, value, warnings=(warning,), error_parts={"sampling": error}, bulk_error=error
    )

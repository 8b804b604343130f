"""From a chain's ln p on held-out tiles to the entropy of the box, with its error."""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from mice.estimate import Estimate
from mice.lattice.ensemble import Box, Ensemble
from mice.statistics import error_model
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement, trained_mean


def mean_over_sites(sums: Tensor, added: np.ndarray | float = 0.0) -> Measurement:
    """From each group's Σ ln p and count, over all sites and, in `details`, over the inner ones."""
    total, sites, inner_total, inner_sites = sums.cpu().numpy()
    whole = inner = trained_mean(total + sites * added, sites)
    if np.count_nonzero(inner_sites) > 1:
        inner = trained_mean(inner_total + inner_sites * added, inner_sites)
    return replace(whole, details={"inner": inner.value, "inner_influence": inner.influence})


def compose_bound(
    ensemble: Ensemble, result: Measurement, shortfall: Shortfall, seen: Box, doubt: float
) -> Estimate:
    """s ≤ −⟨ln p(site | earlier sites)⟩, for any normalised p.

    `seen` has the shape and the boundaries of the tiles as the network saw them, and `doubt` is
    what its reading of those boundaries may have cost.
    """
    splits, box = ensemble.splits, ensemble.box
    fitted = error_model.FITTED + result.details.get("settled", 0)
    overfit = max(shortfall.overfit, fitted / 2 / ensemble.training_sites)
    shortfall = replace(shortfall, overfit=overfit)

    coding, of_coding = ensemble.coding(splits.test)
    whole, inner = coding - result.value, coding - result.details["inner"]
    sampling = splits.error(of_coding - result.influence)
    inner_sampling = splits.error(of_coding - result.details["inner_influence"])
    if seen.shape != box.shape:
        # Tiles have edges that the box lacks. Keep the share of the edge effect that is the box's.
        faces = np.logical_not([box.periodic, box.maybe_periodic]) @ (1 / np.array(box.shape))
        share, least = (faces / np.sum(np.logical_not(seen.periodic) / seen.shape)).tolist()
        unsure = math.hypot((1 - share) / error_model.TILE_EDGES, share - least)
        doubt = math.hypot(doubt, (whole - inner) * unsure)
        whole, sampling = inner + share * (whole - inner), inner_sampling
    if not ensemble.is_regular:
        inner, inner_sampling = whole, sampling  # It is part of no infinite system.
    doubt = math.hypot(doubt, box.conserved)
    found = shortfall.estimate(box.report(whole), sampling, doubt, particles=False)
    bulk_error = math.hypot(inner_sampling, shortfall.total)
    return replace(found, bulk_entropy=box.report(inner), bulk_error=bulk_error)

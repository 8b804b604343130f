"""From a chain's ⟨ln p⟩ on held-out tiles to the entropy of the box, with its error."""

import math
from dataclasses import replace

import numpy as np

from mice.estimate import Estimate
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Box
from mice.statistics import error_model
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement


def compose_bound(
    lattice: DeviceLattice, result: Measurement, shortfall: Shortfall, seen: Box, doubt: float
) -> Estimate:
    """s ≤ −⟨ln p(site | earlier sites)⟩, for any normalised p.

    Args:
        seen: The shape and the boundaries of the tiles, as the network saw them.
        doubt: What its reading of those boundaries may have cost.
    """
    ensemble = lattice.ensemble
    splits, box = ensemble.splits, ensemble.box
    fitted = error_model.FITTED + result.details.get("settled", 0)
    overfit = max(shortfall.overfit, fitted / 2 / lattice.training_sites)
    shortfall = replace(shortfall, overfit=overfit)

    coding, of_coding = ensemble.coding(splits.test)
    whole, inner = coding - result.value, coding - result.details["inner"]
    sampling = splits.error(of_coding - result.influence)
    inner_sampling = splits.error(of_coding - result.details["inner_influence"])
    if seen.shape != box.shape:
        # Tiles have edges that the box lacks. Keep the share of the edge effect that is the box's.
        share, least = (
            _faces(box.shape, wraps) / _faces(seen.shape, seen.periodic)
            for wraps in (box.periodic, box.maybe_periodic)
        )
        unsure = math.hypot((1 - share) / error_model.TILE_EDGES, share - least)
        doubt = math.hypot(doubt, (whole - inner) * unsure)
        whole, sampling = inner + share * (whole - inner), inner_sampling
    if not ensemble.is_regular:
        inner, inner_sampling = whole, sampling  # It is part of no infinite system.
    doubt = math.hypot(doubt, box.conserved)
    parts = {"sampling": sampling, "training": shortfall.total, "extrapolation": doubt}
    return Estimate(
        entropy=box.report(whole),
        error=math.hypot(*parts.values()),
        bulk_entropy=box.report(inner),
        warnings=tuple(shortfall.warnings("chain", sampling, particles=False)),
        error_parts=parts,
        bulk_error=math.hypot(inner_sampling, shortfall.total),
    )


def _faces(sides: tuple[int, ...], wraps: tuple[bool, ...]) -> float:
    """Open faces per site."""
    return float(np.sum(~np.array(wraps) / np.array(sides)))

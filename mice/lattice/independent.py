"""The entropy of independent sites, which bounds every other."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from mice.lattice.counting import site_entropy
from mice.lattice.ensemble import Ensemble


def independent_entropy(ensemble: Ensemble) -> float:
    """Of the held-out tiles. Where sites differ, each discrete one has its own frequencies."""
    ensemble = ensemble.unfolded()
    masks, test = ensemble.masks, ensemble.splits.test
    if masks is not None:
        if len(masks) > 1:
            return np.inf
        line = replace(ensemble.symmetries, moves=(((0,), (False,)),))
        ensemble = replace(ensemble, values=ensemble.values[:, masks[0]], symmetries=line)
        ensemble = replace(ensemble, wraps=(False,), masks=None)
    if ensemble.homogeneous or ensemble.sites.continuous:
        return ensemble.box.report(site_entropy(ensemble, test).value)
    held_out = ensemble.values[test]
    counts = np.array([(held_out == state).sum(axis=0) for state in range(ensemble.sites.states)])
    # Miller and Madow's term makes up for the frequencies' being those of the same snapshots.
    missed = (np.count_nonzero(counts, axis=0) - 1) / 2
    entropies = (missed - xlogy(counts, counts / len(test)).sum(axis=0)) / len(test)
    return ensemble.box.report(entropies.mean())

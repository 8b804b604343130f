"""The paper's naive estimate: count a block of 16 spins, and take its entropy as extensive."""

import math

import numpy as np

from mice.baselines.result import baseline_estimate
from mice.estimate import Estimate
from mice.lattice.counting import count_block
from mice.lattice.ensemble import Ensemble

BINS = 16


def estimate_naive(ensemble: Ensemble, seed: int) -> Estimate:
    """The block has at most 2**16 states: 16 spins, or 4 continuous sites in 16 bins each."""
    binned, log_width = ensemble.binned(BINS)
    states = 2 if ensemble.sites.spacing else max(2, binned.sites.states)
    shape = [1] * len(ensemble.sides)
    while states ** (2 * math.prod(shape)) <= 2**16 and (
        axes := [a for a, side in enumerate(shape) if 2 * side <= ensemble.sides[a]]
    ):
        shape[min(axes, key=lambda a: shape[a])] *= 2
    block = count_block(binned, shape, np.arange(len(ensemble.values)), unseen=math.inf)
    assert block is not None
    volume = math.prod(shape)
    bias = f"the correlations that reach beyond {volume} sites"
    return baseline_estimate(
        ensemble, block.value / volume + log_width, np.array(block.influence) / volume, bias
    )

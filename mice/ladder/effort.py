"""How many crops the evaluation of a level takes, and in pools of what size."""

import math
from typing import NamedTuple

import numpy as np

from mice.ladder.crops import CropDataModule
from mice.training.module import BoundModule

MOST_WORK = 500
"""Crops × tolerance × √cost stays below this, or the first levels could take tens of millions."""


class Effort(NamedTuple):
    """So many batches, of so many pools, of so many crops. Crops are paired within a pool."""

    batches: int
    pools: int
    pool: int


def plan_effort(
    module: BoundModule,
    crops: CropDataModule,
    split: str,
    tolerance: float,
    residual: float,
    spread: float,
    least: int,
) -> Effort:
    """Enough for each term of the bound to be known to about `tolerance`.

    Args:
        residual: The standard deviation of the joint scores, less their control variates.
        spread: That of the joint scores themselves.
        least: The fewest crops.
    """
    level, lattice = crops.level, crops.lattice
    separable = hasattr(module.network, "embed")
    cost = level.seam if separable else 4 * level.volume

    # The variance of e^f over marginal pairs, if f is about normal over joint ones.
    information = max(module.bound, 0.0)
    pairs = 2 * math.expm1(min(information + spread**2 / 2, 30)) / tolerance**2
    # A separable critic pairs each crop with its whole pool, and any other with three crops.
    for_marginal = min(pairs / 1024, 8 / tolerance**1.5) if separable else pairs / 3
    for_joint = (residual / tolerance) ** 2
    available = 4 * len(crops.members[split]) * lattice.volume * lattice.moves
    affordable = MOST_WORK / tolerance / math.sqrt(cost)
    count = max(least, min(max(for_joint, for_marginal), available, affordable))

    pool = 64
    if separable:
        largest = 2048 if information > 5 else 1024
        pool = int(np.clip(2 ** round(math.log2(pairs / count + 1)), 32, largest))
    pools = max(1, min(int(4096 / cost / pool), 2**19 // pool**2))
    return Effort(math.ceil(count / pool / pools), pools, pool)

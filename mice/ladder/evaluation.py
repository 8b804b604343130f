"""The Donsker–Varadhan bound of a trained critic, pooled over many batches."""

import math

import numpy as np
import torch

from mice.ladder.crops import CropDataModule
from mice.ladder.module import LevelModule, pair_scores
from mice.data.measurement import Measurement, group_mean

__all__ = ["measure_level"]

FEWEST_CROPS = 4096
MOST_WORK = 600
"""Bounds the seam sites evaluated, which would otherwise be millions for the first levels."""

FEWEST_PAIRS = 30
"""A level is unresolved if fewer marginal pairs than this carry ⟨e^f⟩."""


def measure_level(
    module: LevelModule, crops: CropDataModule, split: str, tolerance: float
) -> Measurement:
    """M on a split, from enough crops that drawing them adds about `tolerance` to its error."""
    critic, level, groups = module.network, crops.level, crops.splits.groups
    separable = hasattr(critic, "embed")
    pilot = pair_scores(critic, crops.draw("validation", 1024, 0), 1)[0]
    # min(f, ceiling) is a critic too, so the bound holds, and no stray score can spoil it.
    ceiling = pilot.max() + 1 + pilot.std()
    wanted = (max(float(pilot.std()), 0.02) / tolerance) ** 2
    available = 4 * len(crops.members[split]) * crops.lattice.volume * crops.lattice.moves
    cost = level.volume / level.crop[0] if separable else 4 * level.volume
    count = max(FEWEST_CROPS, min(wanted, available, MOST_WORK / tolerance / math.sqrt(cost)))
    # ⟨e^f⟩ needs about e^M marginal pairs for each joint crop, and more would be wasted.
    guess = float(np.clip(module.curve[-1]["smoothed"], 0, 10))
    pool = int(np.clip(2 ** round(4 + 1.6 * guess), 32, 2048)) if separable else 64
    pools = max(1, int(4096 / cost / pool))

    sums = torch.zeros(4, groups, dtype=torch.float64, device=crops.device)
    squares, joints = sums.new_zeros(()), []
    for index in range(math.ceil(count / pool / pools)):
        batch = crops.draw(split, pool * pools, index, pools)
        joint, scores, marginal = pair_scores(critic, batch, 3)
        joint, present = (joint - ceiling).clamp(max=0), marginal.float()
        weights = scores.sub_(ceiling).clamp_(-40, 0).exp_().mul_(present)
        both = [(each.sum(1) + each.sum(2)).flatten() for each in (weights, present)]
        terms = torch.stack([joint, torch.ones_like(joint), *both])
        sums.index_add_(1, batch["group"], terms.double())
        squares += weights.square_().sum()
        joints.append(joint)

    score, samples, weight, pairs = sums.cpu().numpy()
    mean_score, score_pull = group_mean(score, samples)
    mean_weight, weight_pull = group_mean(weight, pairs)
    # Each pair has two members, and so two chances to be pulled by a group.
    influence = score_pull - 2 * weight_pull / mean_weight
    carriers = float((weight.sum() / 2) ** 2 / float(squares))
    # Joint crops show where e^f has its mass. This share lies where no marginal pair reached.
    beyond = float((torch.cat(joints) > math.log(weight.sum() / 2)).float().mean())
    resolved = carriers >= FEWEST_PAIRS and beyond < 0.02
    return Measurement(
        mean_score - math.log(mean_weight),
        influence.tolist(),
        "trained" if resolved else "unresolved",
        details={"crops": int(samples.sum()), "carriers": carriers},
    )

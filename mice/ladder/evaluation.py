"""The Donsker–Varadhan bound of a trained critic, pooled over many batches."""

import math

import numpy as np
import torch

from mice.ladder.crops import CropDataModule
from mice.ladder.module import LevelModule, pair_scores
from mice.data.measurement import Measurement, group_mean

__all__ = ["measure_level"]

FEWEST_CROPS, MOST_CROPS = 4096, 2**18
FEWEST_PAIRS = 30
"""A level is unresolved if fewer marginal pairs than this carry ⟨e^f⟩."""


def measure_level(
    module: LevelModule, crops: CropDataModule, split: str, tolerance: float
) -> Measurement:
    """M on a split, from enough crops that drawing them adds about `tolerance` to its error."""
    critic, groups = module.network, crops.splits.groups
    separable = hasattr(critic, "embed")
    pilot = pair_scores(critic, crops.draw("validation", 1024, 0), 1)[0]
    # min(f, ceiling) is a critic too, so the bound holds, and no stray score can spoil it.
    ceiling = pilot.max() + 1 + pilot.std()
    guess = min(max(module.curve[-1]["smoothed"], 0.0), 10.0)
    size = int(np.clip(2 ** round(math.log2(64) + 1.2 * guess), 512, 2048)) if separable else 512
    wanted = (max(float(pilot.std()), 0.02) / tolerance) ** 2
    available = 4 * len(crops.members[split]) * crops.lattice.volume * crops.lattice.moves
    count = np.clip(min(wanted, available), FEWEST_CROPS, MOST_CROPS // max(1, crops.level.volume // 128))

    sums = torch.zeros(4, groups, dtype=torch.float64, device=crops.device)
    squares, joints = sums.new_zeros(()), []
    for index in range(math.ceil(count / size)):
        batch = crops.draw(split, size, index)
        joint, scores, marginal = pair_scores(critic, batch, 3)
        joint = (joint - ceiling).clamp(max=0)
        weights = (scores - ceiling).clamp_(-80, 0).exp_().mul_(marginal)
        pairs = marginal.sum(0, dtype=torch.int32) + marginal.sum(1, dtype=torch.int32)
        terms = [joint, torch.ones_like(joint), weights.sum(0) + weights.sum(1), pairs.float()]
        sums.index_add_(1, batch["group"], torch.stack(terms).double())
        squares += weights.clamp_(min=1e-18).square_().sum()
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

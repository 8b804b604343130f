"""The particle chain as a LightningModule, and its bound."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from mice.chain.fluid.stream import PointStream
from mice.statistics.measurement import Measurement, group_mean
from mice.training.module import BoundModule
from mice.training.stream import Batch


class PointModule(BoundModule):
    """Tells real particles from probe points. The curves show the DV bound between the two."""

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        real, probe = self.network(batch["vectors"]).unbind(1)
        loss = softplus(-real).mean() + softplus(probe).mean()
        return loss, real.mean() - probe.logsumexp(0) + math.log(len(probe))


def measure_points(
    module: PointModule, stream: PointStream, split: str, share: float
) -> Measurement:
    """⟨f⟩_real − ln⟨e^f⟩_probe, which is at most minus the excess entropy per particle."""
    count = min(len(stream.vectors[split]), max(32768, int(share * len(stream.vectors["test"]))))
    scores = torch.cat([module.network(part) for part in stream.vectors[split][:count].split(4096)])
    ceiling = module.network(stream.vectors["validation"][:8192])[:, 0].max() + 1
    real, probe = scores.clamp(max=ceiling).double().cpu().numpy().T
    group, groups = stream.groups[split][:count].cpu().numpy(), stream.splits.groups
    counts = np.bincount(group, minlength=groups)
    mean, pull = group_mean(np.bincount(group, real, groups), counts)
    weight, weight_pull = group_mean(np.bincount(group, np.exp(probe), groups), counts)
    return Measurement(mean - math.log(weight), (pull - weight_pull / weight).tolist(), "trained")

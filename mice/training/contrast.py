"""A network that tells real samples from others, and so bounds their divergence."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn.functional import softplus

from mice.statistics.measurement import Measurement, group_mean
from mice.training.module import BoundModule
from mice.training.stream import Batch


class ContrastModule(BoundModule):
    """Learns f = ln(real density / other density), up to a constant.

    Each row of a batch holds a real sample and another, and the network gives their f, (N, 2). The
    others may be thinned: `log_chance` (N, 2) is the chance to be kept, and `trials` (N,) how many
    were drawn to find each one. `group` (N, 2) is for the error bar.
    """

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        scores = self.network(batch)
        real, other = (scores - batch["log_chance"]).unbind(1)
        loss = softplus(-real).mean() + softplus(other).mean()
        return loss, scores[:, 0].mean() - other.logsumexp(0) + batch["trials"].sum().log()


def measure_contrast(
    module: BoundModule, batches: Iterable[Batch], pilot: list[Batch], groups: int
) -> Measurement:
    """KL ≥ ⟨f⟩_real − ln⟨e^f⟩_other, by Donsker and Varadhan."""
    # min(f, ceiling) gives a bound too, and one that no stray score can spoil.
    ceiling = torch.stack([module.network(batch)[:, 0].max() for batch in pilot]).max()
    sums = torch.zeros(4, groups, dtype=torch.float64, device=ceiling.device)
    for batch in batches:
        real, other = (module.network(batch) - ceiling).clamp(max=0).double().unbind(1)
        weight = (other - batch["log_chance"][:, 1]).exp()
        sums[:2].index_add_(1, batch["group"][:, 0], torch.stack([real, torch.ones_like(real)]))
        sums[2:].index_add_(1, batch["group"][:, 1], torch.stack([weight, batch["trials"]]))
    score, count, weights, trials = sums.cpu().numpy()
    mean, of_real = group_mean(score, count)
    normaliser, of_other = group_mean(weights, trials)
    influence = (of_real - of_other / normaliser).tolist()
    return Measurement(mean - math.log(normaliser), influence, "trained")

"""A critic's scores, and the bounds on M that they give."""

from typing import Any

import torch
from torch import Tensor

from mice.training.stream import Batch

ABSENT = -1e4
"""The score of a pairing that is not a marginal crop. Its exponential is zero."""


def pair_scores(critic: Any, batch: Batch, shuffles: int) -> tuple[Tensor, Tensor, Tensor]:
    """The scores f: of joint crops (N,), of pairings (pools, n, n), and which are marginal.

    A critic with `embed` scores all pairings in one product. Any other is called on the joint
    crops and on `shuffles` shuffles of them.
    """
    left, right, marginal = batch["left"], batch["right"], batch["marginal"]
    pools, size = marginal.shape[:2]
    if hasattr(critic, "embed"):
        first, second = critic.embed(left, right)
        with torch.autocast("cuda" if first.is_cuda else "cpu", enabled=False):
            first, second = first.float(), second.float()
            scores = first.view(pools, size, -1) @ second.view(pools, size, -1).mT
        return (first * second).sum(1), scores, marginal
    shifts = torch.arange(shuffles + 1, device=left.device)
    partner = (torch.arange(size, device=left.device)[:, None] + shifts) % size
    partner = partner.expand(pools, -1, -1)
    start = size * torch.arange(pools, device=left.device)[:, None, None]
    values = critic(left.repeat_interleave(shuffles + 1, 0), right[(start + partner).flatten()])
    values = values.float().view(partner.shape)
    scores = values.new_zeros(marginal.shape).scatter(2, partner, values)
    return (
        values[..., 0].flatten(),
        scores,
        marginal & torch.zeros_like(marginal).scatter(2, partner, True),
    )


def donsker_varadhan(joint: Tensor, scores: Tensor, marginal: Tensor) -> tuple[Tensor, Tensor]:
    """M ≥ ⟨f⟩_joint − ln⟨e^f⟩_marginal. Returns the two terms."""
    total = scores.masked_fill(~marginal, ABSENT).flatten().logsumexp(0)
    return joint.mean(), total - marginal.count_nonzero().clamp(min=1).log()


class _Sums(torch.autograd.Function):
    """Σ e^(f − top) over the marginal pairings of each row, and of each column.

    With its gradient written out, it takes half the passes over the scores that autograd would.
    """

    @staticmethod
    def forward(context: Any, scores: Tensor, marginal: Tensor, top: Tensor) -> tuple[Tensor, ...]:
        # One shift serves all rows, so one exponential does. The clamp keeps it a normal float.
        weights = (scores - top).clamp_(-60, 60).exp_().mul_(marginal.view(torch.uint8))
        context.save_for_backward(weights)
        return weights.sum(2).flatten(), weights.sum(1).flatten()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        (weights,) = context.saved_tensors
        rows, columns = (each.view(len(weights), -1, 1) for each in gradients)
        return (rows + columns.mT).mul_(weights), None, None


def infonce(joint: Tensor, scores: Tensor, marginal: Tensor) -> tuple[Tensor, Tensor]:
    """The InfoNCE bound over rows and columns, and the DV bound from the same sums.

    InfoNCE is ⟨ln[e^f(A,B) / mean over B' of e^f(A,B')]⟩, with B itself among the B'.
    """
    top = joint.detach().mean()
    own = (joint - top).clamp(-60, 60)
    rows, columns = _Sums.apply(scores, marginal, top)
    pairs = marginal.count_nonzero()
    normaliser = ((rows + own.exp()).log() + (columns + own.exp()).log()) / 2
    bound = (own - normaliser).mean() + (1 + pairs / len(joint)).log()
    return bound, -(rows.detach().sum().clamp(min=1e-30) / pairs.clamp(min=1)).log()

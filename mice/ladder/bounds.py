"""A critic's scores, and the bounds on M that they give."""

from typing import Any

import torch
from torch import Tensor

from mice.training.stream import Batch

ABSENT = -1e4  # The score of a pairing that is not a marginal crop. Its exponential is zero.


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
    scored = torch.zeros_like(marginal).scatter(2, partner, True)
    return values[..., 0].flatten(), scores, marginal & scored


def donsker_varadhan(joint: Tensor, scores: Tensor, marginal: Tensor) -> tuple[Tensor, Tensor]:
    """M ≥ ⟨f⟩_joint − ln⟨e^f⟩_marginal. Returns the two terms."""
    total = scores.masked_fill(~marginal, ABSENT).flatten().logsumexp(0)
    return joint.mean(), total - marginal.count_nonzero().clamp(min=1).log()


class _InfoNce(torch.autograd.Function):
    """With its gradient written out, it takes half the passes over the scores, and half the calls,
    that autograd would."""

    @staticmethod
    def forward(context: Any, joint: Tensor, scores: Tensor, marginal: Tensor) -> Any:
        # One shift serves all rows, so one exponential does. The clamp keeps it a normal float.
        top, pairs = joint.mean(), marginal.count_nonzero()
        own = (joint - top).clamp_(-60, 60).exp_()
        weights = (scores - top).clamp_(-60, 60).exp_().mul_(marginal.view(torch.uint8))
        sums = torch.stack([weights.sum(2), weights.sum(1)]).flatten(1)
        shares = (sums + own).reciprocal_()
        context.save_for_backward(weights, own, shares)
        bound = (own.log() + shares.log()).mean() + (pairs / len(joint)).log1p()
        information = (pairs.clamp(min=1) / sums[0].sum().clamp(min=1e-30)).log()
        context.mark_non_differentiable(information)
        return bound, information

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        weights, own, shares = context.saved_tensors
        scale = gradients[0] / len(own)
        slopes = shares * (scale / -2)
        rows, columns = slopes.view(2, len(weights), -1, 1)
        return scale.addcmul(own, slopes.sum(0)), (rows + columns.mT).mul_(weights), None


def infonce(joint: Tensor, scores: Tensor, marginal: Tensor) -> tuple[Tensor, Tensor]:
    """The InfoNCE bound over rows and columns, and the DV bound from the same sums.

    InfoNCE is ⟨ln[e^f(A,B) / mean over B' of e^f(A,B')]⟩, with B itself among the B'.
    """
    return _InfoNce.apply(joint, scores, marginal)

"""The probability of a site given its context."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, logsigmoid, silu

from mice.lattice.sites.base import Sites
from mice.training.encoding import Angles, Labels, Spins, encoding_for
from mice.training.stream import Batch

__all__ = ["SiteModel"]

COMPONENTS = 3


class SiteModel(nn.Module):
    """ln p(site | context): a softmax, or a mixture of von Mises or of Gaussian densities.

    Inputs and outputs are relative to the nearest visible site of the context.
    """

    gains: Tensor
    usual: Tensor

    def __init__(
        self, sites: Sites, offsets: np.ndarray, near: int, masked: bool, width: int
    ) -> None:
        super().__init__()
        self.encoding = encoding = encoding_for(sites)
        self.near = near
        inputs = len(offsets) * (encoding.per_site + masked) + encoding.own
        outputs = 3 * COMPONENTS
        if sites.kind == "discrete":
            outputs = sites.states + near if isinstance(encoding, Labels) else 1
        # The first layer also has a part that skips straight to the outputs.
        self.first, self.second = nn.Linear(inputs, width + outputs), nn.Linear(width, width)
        self.last = nn.Linear(width, outputs, bias=False)
        with torch.no_grad():
            self.last.weight *= 0.3
            self.first.weight[width:] = 0
        # Far sites matter less, so their weights start smaller and pick up less noise.
        each = 2 / torch.as_tensor(np.linalg.norm(offsets, axis=1)).float()
        gains = [each.repeat(encoding.per_site), torch.ones(encoding.own), each.repeat(int(masked))]
        self.register_buffer("gains", torch.cat(gains), persistent=False)
        self.register_buffer(
            "usual",
            torch.tensor([float(tuple(o) < (0,) * len(o)) for o in offsets]),
            persistent=False,
        )

    def forward(self, batch: Batch) -> Tensor:
        encoding = self.encoding
        target, context = encoding.lift(batch["target"]), encoding.lift(batch["context"])
        mask, reference, inputs = None, context[:, :1], []
        if "mask" in batch:
            mask = batch["mask"].float()
            # With nothing visible, the reference is a fixed value.
            nearest = mask.argmax(1, keepdim=True)
            fixed = int(isinstance(encoding, Spins))
            visible = batch["mask"].gather(1, nearest)
            reference = torch.where(visible, context.gather(1, nearest), fixed)
            inputs = [mask - self.usual]
        features = torch.cat([*encoding.inputs(context, reference, mask), *inputs], -1)
        first = linear(features, self.first.weight * self.gains, self.first.bias)
        hidden, skip = first.split([self.last.in_features, self.last.out_features], -1)
        outputs = (self.last(silu(self.second(silu(hidden)))) + skip).float()

        if isinstance(encoding, Spins):
            return logsigmoid(2 * outputs[:, 0] * target * reference[:, 0])
        if isinstance(encoding, Labels):
            logits, copies = outputs.split([outputs.shape[1] - self.near, self.near], -1)
            copies = copies if mask is None else copies * mask[:, : self.near]
            logits = logits.scatter_add(1, context[:, : self.near].long(), copies)
            return logits.log_softmax(1).gather(1, target.long()[:, None])[:, 0]
        weights, centre, shape = outputs.chunk(3, -1)
        density = _von_mises if isinstance(encoding, Angles) else _gaussian
        log_p = density(target[:, None] - reference, centre, shape, encoding.step)
        return (weights.log_softmax(1) + log_p).logsumexp(1)


def _gaussian(change: Tensor, mean: Tensor, log_width: Tensor, step: float) -> Tensor:
    log_width = (log_width / 2).clamp(-12, 12)
    deviation = (change / step - mean) * (-log_width).exp()
    return -deviation.square() / 2 - log_width - math.log(step * math.sqrt(2 * math.pi))


def _von_mises(change: Tensor, along: Tensor, across: Tensor, step: float) -> Tensor:
    """p ∝ exp(h·e(θ)), with a field h whose parts are of order one for any spread."""
    x, y = (along + 1) / step**2, across / step
    size = (x.square() + y.square() + 1e-12).sqrt()
    field = x * change.cos() + y * change.sin()
    return field - size - (2 * math.pi * torch.special.i0e(size)).log()

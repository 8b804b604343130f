"""The probability of a site given its context."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from mice.lattice.encoding import Encoding, constant
from mice.lattice.sites import Sites
from mice.lattice.sites.roles import Given
from mice.training.stream import Batch


class SiteModel(nn.Module):
    """ln p(site | context), in the form that the kind of site gives it.

    Inputs and outputs are relative to the nearest visible site of the context.
    """

    def __init__(
        self, sites: Sites, offsets: np.ndarray, near: int, masked: bool, width: int
    ) -> None:
        super().__init__()
        self.encoding, self.near = Encoding(sites), near
        inputs = len(offsets) * (sites.per_site + masked) + sites.own
        self.likelihood = sites.likelihood(sites, near)
        outputs = self.likelihood.outputs
        # The first layer also has a part that skips straight to the outputs.
        self.first, self.second = nn.Linear(inputs, width + outputs), nn.Linear(width, width)
        self.last = nn.Linear(width, outputs, bias=False)
        with torch.no_grad():
            self.last.weight *= 0.3
            self.first.weight[width:] = 0
        # Far sites matter less, so their weights start smaller and pick up less noise.
        each = 2 / torch.as_tensor(np.linalg.norm(offsets, axis=1)).float()
        gains = [each.repeat(sites.per_site), torch.ones(sites.own), each.repeat(int(masked))]
        self.gains = constant(torch.cat(gains))
        self.usual = constant(torch.tensor([float(tuple(o) < (0,) * len(o)) for o in offsets]))

    def inputs(self, batch: Batch) -> tuple[Tensor, Given]:
        """The network's inputs, and what `log_probability` takes beyond its outputs."""
        encoding, sites = self.encoding, self.encoding.sites
        target, context = sites.lift(batch["target"]), sites.lift(batch["context"])
        mask, reference, inputs = None, context[..., :1], []
        if "mask" in batch:
            mask = batch["mask"].float()
            # With nothing visible, the reference is a fixed value.
            nearest = mask.argmax(1, keepdim=True)
            visible = batch["mask"].gather(1, nearest)
            reference = torch.where(
                visible, context.gather(-1, nearest.expand_as(reference)), self.likelihood.origin
            )
            inputs = [mask - self.usual]
        features = torch.cat([*encoding.inputs(context, reference, mask), *inputs], -1)
        seen = None if mask is None else mask[:, : self.near]
        return features, Given(target, reference, context[..., : self.near], seen)

    def shared(self, features: Tensor) -> Tensor:
        first = linear(features, self.first.weight * self.gains, self.first.bias)
        hidden, skip = first.split([self.last.in_features, self.last.out_features], -1)
        return (self.last(silu(self.second(silu(hidden)))) + skip).float()

    def forward(self, batch: Batch) -> Tensor:
        features, given = self.inputs(batch)
        return self.likelihood.log_probability(self.shared(features), given)

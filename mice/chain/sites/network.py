"""The probability of a site given its context."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad, silu

from mice.lattice.device import Encoding, constant
from mice.lattice.sites import Sites
from mice.lattice.sites.base import Given
from mice.lattice.sites.channels import Channels
from mice.training.stream import Batch


class SiteModel(nn.Module):
    """ln p(site | context), in the form that the kind of site gives it.

    Inputs and outputs are relative to the nearest visible site of the context. A batch may have
    so many `side` inputs, which the sites' probabilities are then conditional on.
    """

    def __init__(
        self, sites: Sites, offsets: np.ndarray, near: int, masked: bool, width: int, side: int = 0
    ) -> None:
        super().__init__()
        self.encoding, self.near = Encoding(sites), near
        inputs = len(offsets) * (sites.per_site + masked) + sites.own + side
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
        self.gains = constant(torch.cat([*gains, torch.ones(side)]))
        self.description = {"inputs": inputs, "sees_undecided": True}
        self.within = WithinSite(sites, width, outputs) if sites.channels > 1 else None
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
            found = context.gather(-1, nearest.expand_as(reference))
            reference = torch.where(batch["mask"].gather(1, nearest), found, self.likelihood.origin)
            inputs = [mask - self.usual]
        inputs += [batch["side"]] if "side" in batch else []
        features = torch.cat([*encoding.inputs(context, reference, mask), *inputs], -1)
        seen = None if mask is None else mask[:, : self.near]
        return features, Given(target, reference, context[..., : self.near], seen)

    def shared(self, features: Tensor, given: Given, further: Tensor | float = 0.0) -> Tensor:
        """The outputs. `further` is what the last hidden layer gets from beyond the window."""
        first = linear(features, self.first.weight * self.gains, self.first.bias)
        hidden, skip = first.split([self.last.in_features, self.last.out_features], -1)
        hidden = self.second(silu(hidden.contiguous())) + further
        outputs = (self.last(silu(hidden)) + skip).float()
        return outputs + self.within(hidden, given, self.encoding) if self.within else outputs

    def forward(self, batch: Batch) -> Tensor:
        features, given = self.inputs(batch)
        return self.likelihood.log_probability(self.shared(features, given), given)


class WithinSite(nn.Module):
    """What a site's earlier channels add to the outputs of each later one."""

    def __init__(self, sites: Sites, width: int, outputs: int) -> None:
        super().__init__()
        assert isinstance(sites, Channels)
        later, self.each = sites.channels - 1, outputs // sites.channels
        own = torch.tensor([part.components for part in sites.parts])
        relative = torch.tensor([part.per_site for part in sites.parts])
        source = torch.cat([torch.repeat_interleave(each) for each in (relative, own)])
        self.earlier = constant((source[:, None] <= torch.arange(later)[:, None, None]).float())
        self.first = nn.Parameter(torch.randn(later, len(source), width) / len(source) ** 0.5)
        self.skip = nn.Parameter(torch.zeros(later, len(source), self.each))
        self.last = nn.Parameter(0.1 * torch.randn(later, width, self.each) / width**0.5)

    def forward(self, hidden: Tensor, given: Given, encoding: Encoding) -> Tensor:
        relative = encoding.sites.relative(given.target[..., None], given.reference, encoding.waves)
        inputs = torch.cat([*relative, encoding.vector(given.target)], -1)
        hidden = silu(hidden + inputs @ (self.first * self.earlier))
        change = hidden @ self.last + inputs @ (self.skip * self.earlier)
        return pad(change.movedim(0, 1).flatten(1).float(), (self.each, 0))

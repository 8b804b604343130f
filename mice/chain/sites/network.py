"""The probability of a site given its context."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from mice.chain.sites.local import LocalWeights
from mice.lattice.sites import Sites
from mice.training.encoding import Encoding
from mice.training.stream import Batch

LOCAL_WEIGHTS, WEIGHTS_A_SITE = 2**20, 1024
"""Beyond so many weights of the sites' own, those of the farthest inputs are left out."""


class SiteModel(nn.Module):
    """ln p(site | context), in the form that the kind of site gives it.

    Inputs and outputs are relative to the nearest visible site of the context. With `local`, a
    number of sites and of training snapshots, each site also has weights of its own.
    """

    gains: Tensor
    usual: Tensor

    def __init__(
        self,
        sites: Sites,
        offsets: np.ndarray,
        near: int,
        masked: bool,
        width: int,
        local: tuple[int, float] | None = None,
    ) -> None:
        super().__init__()
        self.encoding, self.near = Encoding(sites), near
        inputs = len(offsets) * (sites.per_site + masked) + sites.own
        outputs = sites.density_outputs(near)
        # The first layer also has a part that skips straight to the outputs.
        self.first, self.second = nn.Linear(inputs, width + outputs), nn.Linear(width, width)
        self.last = nn.Linear(width, outputs, bias=False)
        with torch.no_grad():
            self.last.weight *= 0.3
            self.first.weight[width:] = 0
        # Far sites matter less, so their weights start smaller and pick up less noise.
        each = 2 / torch.as_tensor(np.linalg.norm(offsets, axis=1)).float()
        gains = [each.repeat(sites.per_site), torch.ones(sites.own), each.repeat(int(masked))]
        self.register_buffer("gains", torch.cat(gains), persistent=False)
        self.register_buffer(
            "usual",
            torch.tensor([float(tuple(o) < (0,) * len(o)) for o in offsets]),
            persistent=False,
        )
        self.local = None
        if local:
            count, snapshots = local
            terms, own = sites.local_terms(near), torch.cat(gains[:2])
            room = min(WEIGHTS_A_SITE, LOCAL_WEIGHTS // count) // len(terms)
            ranks = torch.cat([gains[0], gains[1] + 2]).argsort(descending=True, stable=True)
            columns = ranks[: max(room, sites.own + sites.per_site)]
            # Among units, how far apart two stand in the list says nothing.
            factors = own[columns].clamp(0.5 if offsets.shape[1] == 1 else 0, 1)
            self.local = LocalWeights(count, columns, factors, terms, snapshots)

    def forward(self, batch: Batch) -> Tensor:
        encoding, sites = self.encoding, self.encoding.sites
        target, context = sites.lift(batch["target"]), sites.lift(batch["context"])
        mask, reference, inputs = None, context[..., :1], []
        if "mask" in batch:
            mask = batch["mask"].float()
            # With nothing visible, the reference is a fixed value.
            nearest = mask.argmax(1, keepdim=True)
            visible = batch["mask"].gather(1, nearest)
            reference = torch.where(
                visible, context.gather(-1, nearest.expand_as(reference)), sites.origin
            )
            inputs = [mask - self.usual]
        features = torch.cat([*encoding.inputs(context, reference, mask), *inputs], -1)
        first = linear(features, self.first.weight * self.gains, self.first.bias)
        hidden, skip = first.split([self.last.in_features, self.last.out_features], -1)
        outputs = (self.last(silu(self.second(silu(hidden)))) + skip).float()
        if self.local is not None:
            outputs = outputs + self.local(features, batch["site"])
        seen = None if mask is None else mask[:, : self.near]
        return sites.log_probability(outputs, target, reference, context[..., : self.near], seen)

"""The density at a point, given the particles behind it."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from mice.chain.fluid.slabs import KNOTS, Slab
from mice.training.stream import Batch

INSIDE = -12.0
"""Where the table starts for a particle closer than any that the training frames hold."""


class SlabModel(nn.Module):
    """f = ln(density at a point / mean density), up to a constant.

    A table over distance, summed over the slab, holds the sharp part, such as a hard core. A
    network holds the rest.
    """

    mean: Tensor
    scale: Tensor

    def __init__(self, slab: Slab, pilot: Batch, width: int) -> None:
        super().__init__()
        self.sizes, kinds = list(slab.sizes), len(slab.closest)
        sample = pilot["features"].flatten(0, 1)[:, self.sizes[0] :].cpu()
        self.register_buffer("mean", sample.mean(0))
        self.register_buffer("scale", 1 / (sample.std(0) + 0.3))
        table = torch.zeros(kinds, kinds, KNOTS + 2)
        table[..., 0] = INSIDE / 4
        self.table = nn.Parameter(table.flatten())
        self.first = nn.Linear(self.sizes[1], 2 * width)
        self.second, self.last = nn.Linear(2 * width, width), nn.Linear(width, 1)

    def forward(self, batch: Batch) -> Tensor:
        radial, rest = batch["features"].split(self.sizes, -1)
        pairs = 4 * (radial @ self.table.view(-1, self.sizes[0]).T)
        hidden = silu(self.first((rest - self.mean) * self.scale))
        many = 3 * self.last(silu(self.second(hidden)))
        return (many + pairs.gather(2, batch["species"][..., None])).squeeze(-1).float()

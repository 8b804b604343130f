"""The density at a point, given the particles behind it."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from mice.chain.fluid.stream import NEIGHBOURS

TABLES = (32, 256, 2048)
"""Steps across the search radius of the learnt pair potential, coarse to fine."""


class PointModel(nn.Module):
    """f = ln(density at a point given the particles behind it / mean density).

    A table over distance, summed over the neighbours, holds the sharp part such as a hard core. A
    network holds the rest: it sees each neighbour alone, pooled, and all of them in order.
    """

    def __init__(self, dim: int, width: int) -> None:
        super().__init__()
        self.tables = nn.ParameterList(torch.zeros(steps + 1) for steps in TABLES)
        each = dim + 2
        self.single = nn.Linear(each, width // 2 + 1)
        self.first = nn.Linear(NEIGHBOURS[dim] * each + width // 2 + 1, width)
        self.second, self.last = nn.Linear(width, width), nn.Linear(width, 1)

    def forward(self, vectors: Tensor) -> Tensor:
        distance = vectors.square().sum(-1, keepdim=True).sqrt().clamp(max=0.99999)
        exists = (distance > 0).float()
        closeness = (1 - distance) * exists
        features = torch.cat([vectors * (8 * closeness), 4 * closeness, 8 * closeness.square()], -1)
        pooled = (silu(self.single(features)) * closeness).sum(-2)
        hidden = silu(self.first(torch.cat([features.flatten(-2), pooled], -1)))
        many = self.last(silu(self.second(hidden))).squeeze(-1).float()
        finest = TABLES[-1]
        table = sum(
            gain * each[:-1].repeat_interleave(finest // steps)
            for each, steps, gain in zip(self.tables, TABLES, (6, 3, 0.5), strict=True)
        )
        assert isinstance(table, Tensor)
        index = (distance * finest).long()
        pairs = table.index_select(0, index.flatten()).view(index.shape) * exists
        return many + pairs.sum((-2, -1))

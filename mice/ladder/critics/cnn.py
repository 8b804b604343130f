"""The paper's critic."""

import torch
from torch import Tensor, nn

from mice.errors import require_integer
from mice.ladder.levels import Level
from mice.lattice.device import Encoding
from mice.lattice.sites import Sites


class CnnCritic(nn.Module):
    """Convolutions over the joined pair, then two dense layers of k/2 units and one.

    There is one convolution up to 4 x 4 sites, two below 32 x 32, and three from there on. Their
    output is pooled to at most `pooled` cells a side, which fixes k.

    Args:
        filters: Channels of each convolution.
        pooled: The side of the pooled grid.
    """

    def __init__(self, level: Level, sites: Sites, filters: int = 16, pooled: int = 6) -> None:
        super().__init__()
        require_integer("critic.filters", filters, 1, 1024)
        require_integer("critic.pooled", pooled, 1, 16)
        self.encoding = Encoding(sites)
        axes, pair = len(level.block), (2 * level.crop[0], *level.crop[1:])
        layers = 1 if 2 * level.volume <= 16 else 2 if 2 * level.volume < 1024 else 3
        convolution = (nn.Conv1d, nn.Conv2d, nn.Conv3d)[axes - 1]
        inputs = [sites.components] + [filters] * (layers - 1)
        self.convolutions = nn.ModuleList(convolution(n, filters, 3, padding=1) for n in inputs)
        grid = tuple(min(side, pooled if axes < 3 else min(pooled, 4)) for side in pair)
        # Pooling is done as a product, which is deterministic on CUDA.
        for axis, (side, cells) in enumerate(zip(pair, grid, strict=True)):
            means = nn.functional.adaptive_avg_pool1d(torch.eye(side), cells)
            self.register_buffer(f"pool_{axis}", means, persistent=False)
        # The grid keeps its own axes, so that a smaller level's weights can be padded with zeros.
        size = filters * torch.Size(grid).numel()
        self.dense = nn.Parameter(torch.randn(max(1, size // 2), filters, *grid) / size**0.5)
        self.bias = nn.Parameter(torch.full((len(self.dense),), 0.01))
        self.last = nn.Linear(len(self.dense), 1)

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        pair = self.encoding.sites.lift(torch.cat([left.flip(1), right], 1))
        hidden = self.encoding.vector(pair).movedim(-1, 1)
        for convolution in self.convolutions:
            hidden = convolution(hidden).relu()
        for pool in self.buffers(recurse=False):
            hidden = hidden.movedim(2, -1)
            hidden = hidden if pool.shape[0] == pool.shape[1] else hidden @ pool
        hidden = nn.functional.linear(hidden.flatten(1), self.dense.flatten(1), self.bias)
        return self.last(hidden.relu()).squeeze(-1)

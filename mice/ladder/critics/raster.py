"""The seam critic's parts for images of particles."""

import itertools
import math

import torch
from torch import Tensor, nn

from mice.ladder.critics.windows import window_table
from mice.ladder.levels import Level
from mice.lattice.encoding import constant
from mice.lattice.sites import Sites

STEPS = 80
MOST_CELLS = 2304
"""Of the pair potential, whose cost goes as their square. Beyond it, pixels are merged."""


class RasterWindows(nn.Module):
    """Windows of a particle image, in cells of about a fifth of the spacing between particles.

    A cell gives its count of each species and their offset from its centre. That loses nothing
    while a cell holds one particle, and makes the network's size independent of the resolution.
    """

    def __init__(self, level: Level, sites: Sites, rank: int) -> None:
        super().__init__()
        assert sites.spacing and sites.occupancy
        self.cell = cell = 2 ** max(0, round(math.log2(sites.spacing / 5)))
        spacing = max(sites.spacing / cell, 2.0)
        reach, depth = round(1.05 * spacing), round(1.5 * spacing)
        self.grid = (min(depth, -(-level.crop[0] // cell)), -(-level.crop[1] // cell))
        wraps = [level.wraps[level.order[1]] and level.crop[1] % cell == 0]
        offsets = list(itertools.product(range(depth), range(-reach, reach + 2)))
        index, mask = window_table(self.grid, wraps, offsets, stride=2)
        self.index = constant(index.flatten())
        self.mask = constant(mask)
        edges = mask.view(len(mask), depth, -1)
        places = torch.cat([1 - edges[:, 0], 1 - edges[:, :, reach], edges[:, :1, reach]], 1)
        self.places = constant(places)
        self.occupancy = constant(torch.tensor(sites.occupancy).float())
        offset = (torch.arange(cell) - (cell - 1) / 2) * 2 / cell
        across, along = torch.meshgrid(offset, offset, indexing="ij")
        moments = torch.stack([torch.ones_like(along), across, along]).flatten(1).T
        self.moments = constant(moments * spacing / 2)
        self.inputs = 3 * len(sites.occupancy[0]) * mask.shape[1]
        self.rows = constant(torch.arange(self.inputs))
        self.gains = constant(torch.ones(()))
        self.outputs = rank

    def forward(self, blocks: Tensor) -> tuple[Tensor, Tensor]:
        cells = _cells(blocks.flatten(0, 1), self.grid, self.cell)
        counts = [column.take(cells) @ self.moments for column in self.occupancy.T.contiguous()]
        windows = torch.cat(counts, -1).mT.flatten(0, 1).index_select(1, self.index)
        windows = windows.view(2, blocks.shape[1], -1, *self.mask.shape) * self.mask
        return windows.transpose(2, 3).flatten(3), blocks

    def couple(self, outputs: Tensor, reference: Tensor) -> tuple[Tensor, float]:
        return outputs, 0.0


class PairPotential(nn.Module):
    """Σ w(distance) over pairs of particles across the seam, with a learnt table w.

    Hard cores and contacts are sharp in distance, which a few numbers here capture and a sliding
    network learns only slowly. The sum is a dot product too: of A's field with B's particles.
    """

    def __init__(self, level: Level, sites: Sites) -> None:
        super().__init__()
        assert sites.spacing and sites.occupancy
        depth, seam = min(level.crop[0], round(1.35 * sites.spacing)), level.crop[1]
        self.cell = math.ceil(math.sqrt(depth * seam / MOST_CELLS))
        self.grid = rows, columns = -(-depth // self.cell), -(-seam // self.cell)
        cells = torch.arange(rows * columns)
        across, along = cells // columns, cells % columns
        distance = torch.hypot(1.0 + across[:, None] + across, 1.0 * along[:, None] - along)
        steps = (distance * self.cell / sites.spacing * STEPS / 2).long().clamp(max=STEPS)
        self.index = constant(steps.flatten())
        self.occupancy = constant(torch.tensor(sites.occupancy).float().T.contiguous())
        self.table = nn.Parameter(torch.zeros(len(self.occupancy) ** 2 * STEPS))

    def forward(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
        kinds, size = len(self.occupancy), math.prod(self.grid)
        cells = _cells(torch.cat([left, right]), self.grid, self.cell)
        first, second = torch.cat([each.take(cells).sum(-1) for each in self.occupancy], 1).chunk(2)
        # The last entry, zero, is for pairs more than two spacings apart.
        table = nn.functional.pad(10 * self.table.view(-1, STEPS), (0, 1))
        pairs = torch.stack([each.index_select(0, self.index) for each in table])
        pairs = pairs.view(kinds, kinds, size, size).transpose(1, 2).reshape(kinds * size, -1)
        return first @ pairs, second


def _cells(blocks: Tensor, grid: tuple[int, int], cell: int) -> Tensor:
    """The pixels nearest the seam, (N, depth, seam) → (N, cells, pixels of a cell)."""
    rows, columns = grid
    near = blocks[:, : rows * cell]
    near = nn.functional.pad(
        near, (0, columns * cell - near.shape[2], 0, rows * cell - near.shape[1])
    )
    return near.view(-1, rows, cell, columns, cell).transpose(2, 3).flatten(3).flatten(1, 2).long()

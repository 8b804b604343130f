"""What the seam critic sees of a lattice or an image of particles, and how its outputs meet."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from mice.ladder.levels import Level
from mice.lattice.device import Encoding, constant
from mice.lattice.sites import Sites

STEPS = 80
MOST_CELLS = 2304
"""Of the pair potential, whose cost goes as their square. Beyond it, pixels are merged."""


def window_table(
    shape: tuple[int, ...], wraps: list[bool], offsets: Sequence[tuple[int, ...]], stride: int = 1
) -> tuple[Tensor, Tensor]:
    """For each point of the seam, the flat indices of its window, and which lie in the block."""
    points = np.array(list(itertools.product([0], *(range(0, n, stride) for n in shape[1:]))))
    sites = points[:, None] + np.array(offsets)
    sites = np.where([False, *wraps], sites % shape, sites)
    inside = np.all((sites >= 0) & (sites < shape), axis=-1)
    index = np.ravel_multi_index(tuple(np.moveaxis(sites, -1, 0)), shape, mode="clip")
    return torch.as_tensor(index), torch.as_tensor(inside).float()


def _window(axes: int, reach: int, depth: int, arm: int) -> list[tuple[int, ...]]:
    """A box of sites, with a single row into the block and one each way along the seam.

    At the ends of the seam the deep row lies on the block's side, through which the two blocks
    also feel each other.
    """
    if axes == 1:
        arm *= 2
    elif axes == 3:
        reach, depth, arm = max(1, reach // 2), min(depth, 2), max(1, arm // 2)
    box = itertools.product(range(depth), *[range(-reach, reach + 1)] * (axes - 1))
    steps = ((axis, step) for axis in range(axes) for step in range(1 - arm if axis else 0, arm))
    rows = (tuple(step * (a == axis) for a in range(axes)) for axis, step in steps)
    return list(dict.fromkeys([*box, *rows]))


class LatticeWindows(nn.Module):
    """Windows about each seam site, relative to that site, with the mean of the block.

    Attributes:
        inputs, outputs: The network's sizes at one seam site.
        rows: Which of those inputs a block of this size has.
        gains: The factor on each one's weights. Far sites matter less, so theirs start smaller
            and pick up less noise.
        places: Shape (seam sites, K + 1): which sites of each window exist, and a constant.
    """

    def __init__(
        self, level: Level, sites: Sites, rank: int, reach: int, depth: int, arm: int
    ) -> None:
        super().__init__()
        wraps = [level.wraps[axis] for axis in level.order[1:]]
        self.offsets = offsets = _window(len(level.block), reach, depth, arm)  # From the seam site.
        index, mask = window_table(level.crop, wraps, offsets)
        self.places = constant(nn.functional.pad(1 - mask, (0, 1), value=1))
        distance = torch.tensor(offsets).float().norm(dim=1)
        # A missing site reads as the seam site, and one that is always missing is not read.
        read = mask.any(0) & (distance > 0)
        index = torch.where(mask > 0, index, torch.arange(len(mask))[:, None])
        self.index = constant(index[:, read])
        self.encoding = Encoding(sites)
        whole = torch.ones(sites.own + sites.components)
        rows = torch.cat([read.repeat(sites.per_site), whole])
        self.rows = constant(rows.nonzero()[:, 0])
        self.inputs = len(rows)
        gains = torch.cat([distance.clamp(min=1).reciprocal().repeat(sites.per_site), whole])
        self.gains = constant(1.5 * gains[self.rows, None])
        self.outputs = sites.components + rank + sites.head.spare_outputs
        correlation = sites.correlations[level.axis]
        self.head = sites.head(sites, self.encoding.vector, correlation)
        self.signs = constant(torch.tensor([1.0, math.copysign(1, correlation)]).view(2, 1, 1, 1))

    def forward(self, blocks: Tensor) -> tuple[Tensor, Tensor]:
        """Blocks (2, N, depth, *seam) → inputs (2, N, S, inputs) and seam sites (2, N, S, 1)."""
        encoding, sites, seam = self.encoding, self.encoding.sites, len(self.index)
        values = sites.lift(blocks.flatten(2, -1 - (sites.channels > 1)))
        index = self.index.flatten().expand(*values.shape[:-1], -1)
        window = values.gather(-1, index).view(*values.shape[:-1], *self.index.shape)
        reference = values[..., :seam, None]
        mean = encoding.vector(values[..., :256]).mean(2, keepdim=True)
        inputs = encoding.inputs(window, reference, None)
        return torch.cat([*inputs, self.head.relative_vector(mean, reference)], -1), reference

    def couple(self, outputs: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
        """The vectors g_y, turned back by the seam site, and their share of u.

        The leading vectors meet as −½|g − h|², which holds a strong coupling without large
        terms that must cancel.
        """
        sites = self.encoding.sites
        shift, rest = outputs[..., : sites.components], outputs[..., sites.components :]
        lead, rest, extra = self.head.couple(shift, rest, reference)
        extra = extra - lead.square().sum(-1, keepdim=True) / 2
        return torch.cat([lead * self.signs, rest], -1), extra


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
        self.index, self.mask = constant(index.flatten()), constant(mask)
        edges = mask.view(len(mask), depth, -1)
        places = torch.cat([1 - edges[:, 0], 1 - edges[:, :, reach], edges[:, :1, reach]], 1)
        self.places = constant(places)
        self.occupancy = constant(torch.tensor(sites.occupancy).float())
        offset = (torch.arange(cell) - (cell - 1) / 2) * 2 / cell
        across, along = torch.meshgrid(offset, offset, indexing="ij")
        moments = torch.stack([torch.ones_like(along), across, along]).flatten(1).T
        self.moments = constant(moments * spacing / 2)
        self.inputs, self.outputs = 3 * len(sites.occupancy[0]) * mask.shape[1], rank
        self.rows, self.gains = constant(torch.arange(self.inputs)), constant(torch.ones(()))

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
    margins = 0, columns * cell - blocks.shape[2], 0, rows * cell - blocks.shape[1]
    near = nn.functional.pad(blocks, margins)  # A negative margin cuts.
    return near.view(-1, rows, cell, columns, cell).transpose(2, 3).flatten(3).flatten(1, 2).long()

"""What the seam critic sees at each point of the seam, and how its outputs meet across it."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from mice.ladder.levels import Level
from mice.lattice.encoding import Encoding, constant
from mice.lattice.sites import Sites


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
    rows = (
        tuple(step * (a == axis) for a in range(axes))
        for axis in range(axes)
        for step in range(1 - arm if axis else 0, arm)
    )
    return list(dict.fromkeys([*box, *rows]))


class LatticeWindows(nn.Module):
    """Windows about each seam site, relative to that site, with the mean of the block.

    Attributes:
        inputs, outputs: The network's sizes at one seam site.
        offsets: Of a window's sites from its seam site.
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
        self.offsets = offsets = _window(len(level.block), reach, depth, arm)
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
        signs = torch.tensor([1.0, math.copysign(1, correlation)]).view(2, 1, 1, 1)
        self.signs = constant(signs)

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

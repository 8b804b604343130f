"""The deep chain's network: causal convolutions, as in the gated PixelCNN, behind the window."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d, conv2d, conv3d, pad

from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import context_offsets
from mice.lattice.ensemble import Box, Flags
from mice.lattice.sites import Sites
from mice.lattice.sites.base import Given
from mice.settings import Chain
from mice.training.stream import Batch

RATE, DECAY = 2, 0.05  # A factor on the window network's learning rate; and the weight decay.
SHORTEST_RING = 8  # A shorter periodic axis is cut open, which keeps the bound.
EDGE_SCALES = (1, 3, 8)  # A site knows its distance from each open edge, out to so many sites.


def deepened(chain: Chain, layers: int, steps: float, batch: int) -> Chain:
    """The window network's settings, changed for a deep one with so many layers by default."""
    decay = chain.weight_decay or DECAY * (chain.optimizer == "soap")
    chain = replace(chain, learning_rate=RATE * chain.learning_rate, weight_decay=decay)
    layers = layers if chain.layers == "auto" else int(chain.layers)
    return replace(chain, layers=layers, steps=math.ceil(steps), batch_size=batch)


def padded(grid: Tensor, widths: Sequence[tuple[int, int]], wraps: Sequence[bool]) -> Tensor:
    """(batch, *sides, ...) with zeros beyond its open edges, and the far side beyond others."""
    zeros = [0, 0] * (grid.ndim - 1)
    for axis, ((before, after), wrap) in enumerate(zip(widths, wraps, strict=True), start=1):
        if wrap and before + after:
            end = grid.narrow(axis, grid.shape[axis] - before, before)
            grid = torch.cat([end, grid, grid.narrow(axis, 0, after)], axis)
        elif not wrap:
            zeros[2 * axis - 2 : 2 * axis] = after, before
    return pad(grid, zeros[::-1]) if any(zeros) else grid


def seen_wraps(wraps: Flags, view: Sequence[int], sides: Sequence[int]) -> Flags:
    """Along which axes of a lattice the network sees round a grid whose shape is `view`."""
    axes = zip(wraps, view, sides, strict=True)
    return tuple(wrap and length == side >= SHORTEST_RING for wrap, length, side in axes)


class Stack(nn.Module):
    """Gated residual convolutions that look back along one axis, and both ways along later ones.

    So in 2D the stack of axis 0 sees the earlier rows, and that of axis 1 the row so far. Each is
    also fed by the stack before it. Neighbouring sites share their work, which makes depth cheap.
    """

    def __init__(self, axis: int, axes: int, inputs: int, width: int, steps: list[int]) -> None:
        super().__init__()
        self.steps, layers = steps, len(steps)
        self.axis, self.kernel = axis, (*[1] * axis, 2, *[3] * (axes - axis - 1))
        taps, fed = math.prod(self.kernel), width * (2 if axis else 1)
        self.first = nn.Parameter(torch.randn(width, taps * inputs) * (2 / taps / inputs) ** 0.5)
        weights = torch.randn(layers, 2 * width, taps * fed) / (taps * fed) ** 0.5
        self.weights = nn.Parameter(weights)
        self.biases = nn.Parameter(torch.zeros(layers * 2 * width))

    def _convolve(
        self, grid: Tensor, weight: Tensor, bias: Tensor | None, step: int, wraps: Flags
    ) -> Tensor:
        grid = padded(grid, [(step * (k > 1), step * (k > 2)) for k in self.kernel], wraps)
        weight = weight.view(len(weight), *self.kernel, -1).movedim(-1, 1)
        convolution = (conv1d, conv2d, conv3d)[len(self.kernel) - 1]
        return convolution(grid.movedim(-1, 1), weight, bias, dilation=step).movedim(1, -1)

    def forward(self, inputs: Tensor, before: list[Tensor], wraps: Flags) -> list[Tensor]:
        """The features of each layer, (batch, *sides, width), given those of the stack `before`."""
        shift = [(int(axis == self.axis), 0) for axis in range(len(wraps))]
        earlier = padded(inputs, shift, wraps).narrow(self.axis + 1, 0, inputs.shape[self.axis + 1])
        hidden = self._convolve(earlier, self.first, None, 1, wraps)
        features = [hidden]
        layers = zip(self.weights, self.biases.view(len(self.weights), -1), self.steps, strict=True)
        for index, (weight, bias, step) in enumerate(layers):
            fed = torch.cat([features[-1], before[index]], -1) if before else features[-1]
            both = self._convolve(fed.relu(), weight, bias, step, wraps).unflatten(-1, (2, -1))
            value, gate = both.movedim(-2, 0).contiguous()  # Strided, they are not vectorised.
            features.append(torch.addcmul(features[-1], value, gate.sigmoid()))
        return features


class DeepModel(nn.Module):
    """ln p(site | the sites before it in raster order), for every site of a batch of grids.

    A periodic axis is read as infinite: the first sites see round the edge too. For that the
    network reaches at most half way round, and leaves out the layers that would go further.

    Args:
        box: The lattice. `wraps` may later be changed along its undecided axes.
        chain: A stack has a quarter of its `width` features, and the window's hidden layers half.
        side: How many further inputs each site is given.
    """

    def __init__(self, sites: Sites, box: Box, chain: Chain, side: int = 0) -> None:
        super().__init__()
        self.sides, self.wraps, axes = box.shape, box.periodic, len(box.shape)
        closed = np.compress(box.maybe_periodic, box.shape)
        reach = int(closed[closed >= SHORTEST_RING].min(initial=10**9)) // 2
        self.offsets = context_offsets(tuple(min(n, reach + 1) for n in box.shape), chain.context)
        steps = [2 ** (layer % 4) if axes == 1 else 1 for layer in range(int(chain.layers))]
        self.steps = steps[: max(1, int(np.sum(2 + np.cumsum(steps) <= reach)))]
        side, features = side + 2 * axes * len(EDGE_SCALES), max(1, chain.width // 4)
        near = min(len(self.offsets), 2 * axes)
        self.window = SiteModel(sites, self.offsets, near, True, 2 * features, side)
        sizes = axes, sites.components + 1 + side, features, self.steps
        self.stacks = nn.ModuleList(Stack(axis, *sizes) for axis in range(axes))
        self.further = nn.Linear(axes * features, 2 * features, bias=False)

    def forward(self, batch: Batch) -> Tensor:
        """From coded `values` (batch, *sides[, channels]) to ln p (batch, *sides), which is zero
        where no site is `present`. The grids may be crops, each with its `corner` (batch, axes)."""
        log_p = self.window.likelihood.log_probability(*self.predict(batch)[1:])
        return log_p.view_as(batch["present"]) * batch["present"]

    def predict(self, batch: Batch) -> tuple[Tensor, Tensor, Given]:
        """A row for each site: the window's inputs, and what the likelihood takes."""
        values, present, encoding = batch["values"], batch["present"], self.window.encoding
        wraps = seen_wraps(self.wraps, present.shape[1:], self.sides)
        side = self._edges(present, batch["corner"])
        side = torch.cat([side, batch["side"]], -1) if "side" in batch else side
        vectors = pad(encoding.vector(encoding.sites.lift(values)), (0, 1), value=1.0)
        inputs, last = torch.cat([vectors * present[..., None], side], -1), []
        features: list[Tensor] = []
        for stack in self.stacks:
            features = stack(inputs, features, wraps)
            last.append(features[-1])
        context, mask = self._windows(values, wraps), self._windows(present, wraps)
        grids = {"target": values, "side": side, "context": context, "mask": mask}
        inputs, given = self.window.inputs({k: v.flatten(0, len(wraps)) for k, v in grids.items()})
        further = self.further(torch.cat(last, -1).flatten(0, -2))
        return inputs, self.window.shared(inputs, given, further), given

    def _windows(self, grid: Tensor, wraps: Sequence[bool]) -> Tensor:
        """With a new axis after the lattice's, for the offsets."""
        reach, sides = np.abs(self.offsets).max(axis=0), grid.shape[1 : 1 + len(wraps)]
        grid = padded(grid, [(each, each) for each in reach.tolist()], wraps)
        starts = self.offsets + reach
        shifted = [grid[(slice(None), *map(slice, each, each + sides))] for each in starts]
        return torch.stack(shifted, 1 + len(wraps))

    def _edges(self, present: Tensor, corner: Tensor) -> Tensor:
        """How close each site lies to each open edge of the lattice, from 0 to 1."""
        found = []
        for axis, (side, wrap) in enumerate(zip(self.sides, self.wraps, strict=True)):
            along = torch.arange(present.shape[axis + 1], device=present.device)
            shape = [-1 if each == axis else 1 for each in range(len(self.sides))]
            along = ((along + corner[:, axis, None]) % side).view(len(corner), *shape)
            distances = torch.stack([along, side - 1 - along], -1)
            close = torch.cat([(1 - distances / scale).relu() for scale in EDGE_SCALES], -1)
            found.append((close * (not wrap or side < SHORTEST_RING)).expand(*present.shape, -1))
        return torch.cat(found, -1)

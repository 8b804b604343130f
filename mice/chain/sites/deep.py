"""The deep chain's network: causal convolutions, as in the gated PixelCNN, behind the window."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d, conv2d, conv3d, pad

from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import context_offsets
from mice.lattice.sites import Sites
from mice.lattice.sites.roles import Given

SHORTEST_RING = 8
"""A shorter periodic axis is cut open, which keeps the bound."""

EDGE_SCALES = (1, 3, 8)
"""A site knows its distance from each open edge, out to so many sites."""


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


class Stack(nn.Module):
    """Gated residual convolutions that look back along one axis, and both ways along later ones.

    So in 2D the stack of axis 0 sees the earlier rows, and that of axis 1 the row so far. Each is
    also fed by the stack before it. Neighbouring sites share their work, which makes depth cheap.
    """

    def __init__(self, axis: int, axes: int, inputs: int, width: int, layers: int) -> None:
        super().__init__()
        self.axis, self.kernel = axis, (*[1] * axis, 2, *[3] * (axes - axis - 1))
        taps, fed = math.prod(self.kernel), width * (2 if axis else 1)
        self.first = nn.Parameter(torch.randn(width, taps * inputs) * (2 / taps / inputs) ** 0.5)
        self.weights = nn.Parameter(
            torch.randn(layers, 2 * width, taps * fed) / (taps * fed) ** 0.5
        )
        self.biases = nn.Parameter(torch.zeros(layers * 2 * width))

    def _convolve(
        self, grid: Tensor, weight: Tensor, bias: Tensor | None, step: int, wraps: Sequence[bool]
    ) -> Tensor:
        grid = padded(grid, [(step * (k > 1), step * (k > 2)) for k in self.kernel], wraps)
        weight = weight.view(len(weight), *self.kernel, -1).movedim(-1, 1)
        convolution = (conv1d, conv2d, conv3d)[len(self.kernel) - 1]
        return convolution(grid.movedim(-1, 1), weight, bias, dilation=step).movedim(1, -1)

    def forward(
        self, inputs: Tensor, before: list[Tensor], steps: list[int], wraps: Sequence[bool]
    ) -> list[Tensor]:
        """The features of each layer, (batch, *sides, width), given those of the stack `before`."""
        shift = [(int(axis == self.axis), 0) for axis in range(len(wraps))]
        earlier = padded(inputs, shift, wraps).narrow(self.axis + 1, 0, inputs.shape[self.axis + 1])
        hidden = self._convolve(earlier, self.first, None, 1, wraps)
        features = [hidden]
        layers = zip(self.weights, self.biases.view(len(self.weights), -1), steps, strict=False)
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
        sides, wraps: Of the lattice. `wraps` may be changed later, within `rings`.
        width: A stack has a quarter as many features, and the window's hidden layers half.
        context: About how many sites the window has.
        side: How many further inputs each site is given.
        rings: The axes that may come to wrap, by default those that do.
    """

    def __init__(
        self,
        sites: Sites,
        sides: Sequence[int],
        wraps: Sequence[bool],
        layers: int = 8,
        width: int = 64,
        context: int = 12,
        side: int = 0,
        rings: Sequence[bool] = (),
    ) -> None:
        super().__init__()
        self.sides, self.wraps, axes = tuple(sides), tuple(wraps), len(sides)
        closed = np.array(sides)[np.logical_or(rings or wraps, wraps)]
        reach = int(closed[closed >= SHORTEST_RING].min(initial=10**9)) // 2
        self.offsets = context_offsets(tuple(min(n, reach + 1) for n in sides), context)
        steps = [2 ** (layer % 4) if axes == 1 else 1 for layer in range(layers)]
        self.steps = steps[: max(1, int(np.sum(2 + np.cumsum(steps) <= reach)))]
        side, features = side + 2 * axes * len(EDGE_SCALES), max(1, width // 4)
        near = min(len(self.offsets), 2 * axes)
        self.window = SiteModel(sites, self.offsets, near, True, 2 * features, side)
        self.stacks = nn.ModuleList(
            Stack(axis, axes, sites.components + 1 + side, features, len(self.steps))
            for axis in range(axes)
        )
        self.further = nn.Linear(axes * features, 2 * features, bias=False)

    def forward(
        self,
        values: Tensor,
        present: Tensor | None = None,
        side: Tensor | None = None,
        corner: Tensor | None = None,
    ) -> Tensor:
        """From coded `values` (batch, *sides[, channels]) to ln p (batch, *sides), which is zero
        where no site is `present`. The grids may be crops, each with its `corner` (batch, axes)."""
        _, outputs, given = self.predict(values, present, side, corner)
        log_p = self.window.likelihood.log_probability(outputs, given)
        log_p = log_p.view(values.shape[: 1 + len(self.sides)])
        return log_p if present is None else log_p * present

    def predict(
        self, values: Tensor, present: Tensor | None, side: Tensor | None, corner: Tensor | None
    ) -> tuple[Tensor, Tensor, Given]:
        """A row for each site: the window's inputs, and what the likelihood takes."""
        shape, encoding = values.shape[: 1 + len(self.sides)], self.window.encoding
        lengths = zip(self.wraps, shape[1:], self.sides, strict=True)
        wraps = [wrap and n == whole >= SHORTEST_RING for wrap, n, whole in lengths]
        present = values.new_ones(shape, dtype=torch.bool) if present is None else present
        side = torch.cat([self._edges(present, corner), *([] if side is None else [side])], -1)
        vectors = pad(encoding.vector(encoding.sites.lift(values)), (0, 1), value=1.0)
        inputs, last = torch.cat([vectors * present[..., None], side], -1), []
        features: list[Tensor] = []
        for stack in self.stacks:
            features = stack(inputs, features, self.steps, wraps)
            last.append(features[-1])
        batch = {"target": values, "side": side}
        batch |= {"context": self._windows(values, wraps), "mask": self._windows(present, wraps)}
        flat = {name: each.flatten(0, len(self.sides)) for name, each in batch.items()}
        inputs, given = self.window.inputs(flat)
        further = self.further(torch.cat(last, -1).flatten(0, -2))
        return inputs, self.window.shared(inputs, given, further), given

    def _windows(self, grid: Tensor, wraps: list[bool]) -> Tensor:
        """With a new axis after the lattice's, for the offsets."""
        reach, sides = np.abs(self.offsets).max(axis=0), grid.shape[1 : 1 + len(wraps)]
        grid = padded(grid, [(each, each) for each in reach.tolist()], wraps)
        starts = self.offsets + reach
        shifted = [grid[(slice(None), *map(slice, each, each + sides))] for each in starts]
        return torch.stack(shifted, 1 + len(wraps))

    def _edges(self, present: Tensor, corner: Tensor | None) -> Tensor:
        """How close each site lies to each open edge of the lattice, from 0 to 1."""
        found = []
        for axis, (side, wrap) in enumerate(zip(self.sides, self.wraps, strict=True)):
            along = torch.arange(present.shape[axis + 1], device=present.device)[None]
            along = along if corner is None else (along + corner[:, axis, None]) % side
            distances = torch.stack([along, side - 1 - along], -1)
            close = torch.cat([(1 - distances / scale).relu() for scale in EDGE_SCALES], -1)
            shape = [-1 if each == axis else 1 for each in range(len(self.sides))]
            close = close.view(len(close), *shape, close.shape[-1]) * (
                not wrap or side < SHORTEST_RING
            )
            found.append(close.expand(*present.shape, -1))
        return torch.cat(found, -1)

"""The seam critic."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from mice.data.sites import Sites
from mice.ladder.critics.windows import LatticeWindows, RasterWindows
from mice.ladder.levels import Level
from mice.settings import require_integer

__all__ = ["SeamCritic"]

OVERALL = 4
"""Outputs that are averaged along the seam, to make G and H."""


class SeamCritic(nn.Module):
    """f(A, B) = Σ_y g_y(A)·h_y(B) + G(A)·H(B) + u(A) + v(B), with y along the seam.

    g and h are two small networks that slide along the seam, run here as one batched product.
    No weight depends on the size of the block.

    Args:
        width: Units in each hidden layer; twice as many for a raster of particles.
        rank: Outputs at each seam site; four times as many for a raster.
        reach: How many sites a window extends to each side along the seam (half as many in 3D).
        depth: How many sites it extends into the block (2 at most in 3D).
        arm: How far its single rows reach beyond that (twice as far in 1D, half in 3D).
    """

    def __init__(
        self, level: Level, sites: Sites, width: int = 48, rank: int = 8, reach: int = 3, depth: int = 3, arm: int = 8
    ) -> None:
        super().__init__()
        for name, value in {"width": width, "rank": rank, "reach": reach, "depth": depth, "arm": arm}.items():
            require_integer(f"critic.{name}", value, 1, 1024 if name in ("width", "rank") else 32)
        self.two_seams = level.two_seams
        self.windows: LatticeWindows | RasterWindows
        if sites.spacing:
            self.windows, width = RasterWindows(level, sites, 4 * rank), 2 * width
        else:
            self.windows = LatticeWindows(level, sites, rank, reach, depth, arm)
        inputs, outputs = self.windows.inputs, self.windows.outputs + 1

        def weights(rows: int, columns: int, gain: float) -> nn.Parameter:
            return nn.Parameter(torch.randn(2, rows, columns) * gain / math.sqrt(rows))

        self.first = weights(inputs, width, 1.0)
        self.place = weights(self.windows.places.shape[-1], width, 0.5)
        self.second = weights(width, width, 1.4)
        self.pooled = weights(width, width, 0.2)
        self.bias = weights(1, width, 0.1)
        self.last = weights(width, outputs, 0.1)
        self.skip = weights(inputs, outputs, 0.05) if sites.kind != "discrete" else None

    def embed(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
        if self.two_seams:
            # At the far seam the right block lies on the left.
            left, right = torch.cat([left, right.flip(1)]), torch.cat([right, left.flip(1)])
        inputs, reference = self.windows(torch.stack([left, right]))
        shape = (*inputs.shape[:3], -1)
        inputs = inputs.flatten(1, 2)
        rows, place = self.windows.rows, (self.windows.places @ self.place)[:, None]
        hidden = silu((inputs @ self.first.index_select(1, rows)).view(shape) + place)
        overall = hidden.mean(2) @ self.pooled + self.bias
        hidden = silu((hidden.flatten(1, 2) @ self.second).view(shape) + overall[:, :, None])
        outputs = hidden.flatten(1, 2) @ self.last
        if self.skip is not None:
            outputs = outputs.baddbmm(inputs, self.skip.index_select(1, rows))
        outputs, alone = outputs.view(shape).float().split([self.windows.outputs, 1], -1)

        local, extra = self.windows.couple(outputs, reference)
        alone = (alone + extra).sum(2)
        vectors = torch.cat([local.flatten(2), local[..., -OVERALL:].mean(2)], -1)
        one = torch.ones_like(alone[0])
        first = torch.cat([vectors[0], alone[0], one], -1)
        second = torch.cat([vectors[1], one, alone[1]], -1)
        if self.two_seams:
            (near_a, far_b), (near_b, far_a) = first.chunk(2), second.chunk(2)
            return torch.cat([near_a, far_a], -1), torch.cat([near_b, far_b], -1)
        return first, second

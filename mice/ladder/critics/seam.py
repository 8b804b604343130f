"""The seam critic."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from mice.checks import require_integer
from mice.ladder.critics.raster import PairPotential, RasterWindows
from mice.ladder.critics.windows import LatticeWindows
from mice.ladder.levels import Level
from mice.lattice.encoding import constant
from mice.lattice.sites import Sites

OVERALL = 4
"""Outputs that are averaged along the seam, to make G and H."""


class SeamCritic(nn.Module):
    """f(A, B) = Σ_y g_y(A)·h_y(B) + G(A)·H(B) + u(A) + v(B), with y along the seam.

    g and h are two small networks that slide along the seam, run here as one batched product.
    No weight depends on the size of the block.

    Args:
        width: Units in each hidden layer; three times as many for a raster of particles.
        rank: Outputs at each seam site; four times as many for a raster.
        reach: How many sites a window extends to each side along the seam (half as many in 3D).
        depth: How many sites it extends into the block (2 at most in 3D).
        arm: How far its single rows reach beyond that (twice as far in 1D, half in 3D).
    """

    def __init__(
        self,
        level: Level,
        sites: Sites,
        width: int = 32,
        rank: int = 8,
        reach: int = 2,
        depth: int = 2,
        arm: int = 8,
    ) -> None:
        super().__init__()
        sizes = {"width": width, "rank": rank, "reach": reach, "depth": depth, "arm": arm}
        for name, value in sizes.items():
            require_integer(f"critic.{name}", value, 1, 1024 if name in ("width", "rank") else 32)
        self.two_seams, self.uneven = level.two_seams, level.uneven
        self.pairs = PairPotential(level, sites) if sites.spacing else None
        self.windows: LatticeWindows | RasterWindows
        if sites.spacing:
            self.windows, width = RasterWindows(level, sites, 4 * rank), 3 * width
        else:
            self.windows = LatticeWindows(level, sites, rank, reach, depth, arm)
        self.own = constant(torch.eye(2, dtype=torch.bool)[:, None])
        inputs, outputs = self.windows.inputs, self.windows.outputs + 1

        def weights(columns: int, *parts: tuple[int, float]) -> nn.Parameter:
            """One matrix for all the inputs of a layer, given as (rows, initial gain)."""
            blocks = [
                torch.randn(2, rows, columns) * gain / max(rows, 1) ** 0.5 for rows, gain in parts
            ]
            return nn.Parameter(torch.cat(blocks, 1))

        # Continuous sites couple almost linearly, so their inputs also skip to the output.
        self.skips = inputs if sites.continuous else 0
        self.first = weights(width, (inputs, 1.0), (self.windows.places.shape[-1], 0.5))
        self.second = weights(width, (width, 1.4), (width, 0.2), (1, 0.1))
        self.last = weights(outputs, (width, 0.1), (self.skips, 0.05))
        if not sites.spacing:
            # These meet in products, which hardly grow from a small start.
            self.last.data[..., sites.components : -1] *= 3

    def embed(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
        if self.two_seams:
            # At the far seam the right block lies on the left.
            back = torch.cat([right[:, :1], right[:, :-1]], 1) if self.uneven else right
            left, right = torch.cat([left, back.flip(1)]), torch.cat([right, left.flip(1)])
        windows, width = self.windows, self.second.shape[-1]
        near, place = self.first.split([windows.inputs, windows.places.shape[-1]], 1)
        middle, pooled, bias = self.second.split([width, width, 1], 1)
        # MKL takes four times as long over a product of under 12 columns.
        idle = max(0, 12 - self.last.shape[-1])
        last, skip = pad(self.last, (0, idle)).split([width, self.skips], 1)

        inputs, reference = windows(torch.stack([left, right]))
        shape, inputs = (*inputs.shape[:3], -1), inputs.flatten(1, 2)
        hidden = inputs.bmm(windows.gains * near.index_select(1, windows.rows)).view(shape)
        hidden = silu(hidden + (windows.places @ place)[:, None])
        overall = bias.baddbmm(hidden.sum(2), pooled, alpha=1 / shape[2])
        hidden = silu(hidden.flatten(1, 2).bmm(middle).view(shape) + overall[:, :, None])
        outputs = hidden.flatten(1, 2).bmm(last)
        if self.skips:
            outputs = outputs.baddbmm(inputs, windows.gains * skip.index_select(1, windows.rows))
        outputs, alone, _ = outputs.view(shape).float().split([windows.outputs, 1, idle], -1)

        local, extra = self.windows.couple(outputs, reference)
        alone = (alone + extra).sum(2)
        # The last two components, (u, 1) and (1, v), add u + v.
        ends = local.mean(2)[..., -OVERALL:], alone.where(self.own, 1)
        first, second = torch.cat([local.flatten(2), *ends], -1).unbind()
        if self.pairs:
            field, particles = self.pairs(left, right)
            first, second = torch.cat([first, field], -1), torch.cat([second, particles], -1)
        if self.two_seams:
            (near_a, far_b), (near_b, far_a) = first.chunk(2), second.chunk(2)
            return torch.cat([near_a, far_a], -1), torch.cat([near_b, far_b], -1)
        return first, second

"""The seam critic, and the ties between its weights that a declared reflection makes."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from mice.errors import require_integer
from mice.ladder.critics.windows import LatticeWindows, PairPotential, RasterWindows
from mice.ladder.levels import Level
from mice.lattice.device import constant, take
from mice.lattice.ensemble import Symmetries
from mice.lattice.sites import Sites

OVERALL = 4  # Outputs that are averaged along the seam, to make G and H.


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
            blocks = [torch.randn(2, n, columns) * gain / max(n, 1) ** 0.5 for n, gain in parts]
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


class Ties:
    """Keeps such weights equal, so that each learns from up to four times the samples.

    A reflection across the seam swaps the two networks. One along it reverses each window, and
    with it the order of the hidden units. The two networks keep their own `rank` outputs, whose
    product could otherwise only favour like blocks.

    Weights that the block is too small to use are held at zero, for the level above to start from.
    """

    def __init__(self, critic: SeamCritic, level: Level, symmetries: Symmetries) -> None:
        windows = critic.windows
        assert isinstance(windows, LatticeWindows)
        self.weights = [critic.first, critic.second, critic.last]
        reflections = [each for order, each in symmetries.moves if order == tuple(sorted(order))]
        usable = [each for each in reflections if not (level.uneven and each[level.axis])]
        images = [_image(critic, windows, [each[a] for a in level.order]) for each in usable]
        self.orbits = [torch.stack(each) for each in zip(*images, strict=True)]
        self.leaders = [each.amin(0) for each in self.orbits]
        read = torch.zeros(windows.inputs).index_fill(0, windows.rows, 1)
        varies = windows.places.amin(0) < windows.places.amax(0)
        varies[-1] = True
        hidden = torch.ones(critic.second.shape[-1])
        rows = [read, varies], [hidden, hidden, hidden[:1]], [hidden, read[: critic.skips]]
        self.used = [torch.cat(each)[:, None] for each in rows]
        self.restore()
        for weight, used in zip(self.weights, self.used, strict=True):
            weight.data.mul_(used)

    def to(self, device: torch.device) -> None:
        for tables in (self.orbits, self.leaders, self.used):
            tables[:] = [each.to(device) for each in tables]

    def are_tied(self) -> bool:
        """Whether the weights are tied now."""
        pairs = zip(self.weights, self.leaders, strict=True)
        return all(torch.equal(weight, take(weight, leaders)) for weight, leaders in pairs)

    def pool_gradients(self) -> None:
        for weight, orbits, used in zip(self.weights, self.orbits, self.used, strict=True):
            if weight.grad is not None:
                weight.grad = take(weight.grad, orbits).mean(0).mul_(used)

    def restore(self) -> None:
        for weight, leaders in zip(self.weights, self.leaders, strict=True):
            weight.data.copy_(take(weight.data, leaders))


def _image(critic: SeamCritic, windows: LatticeWindows, reversals: list[bool]) -> list[Tensor]:
    """The flat index of each weight's image, with the axes reversed as a critic sees them."""
    offsets, sites, width = windows.offsets, windows.encoding.sites, critic.second.shape[-1]
    turned = np.array(offsets) * [1, *(-1 if each else 1 for each in reversals[1:])]
    window = torch.tensor([offsets.index(tuple(each)) for each in turned.tolist()])
    hidden = torch.arange(width).flip(0) if sum(reversals[1:]) % 2 else torch.arange(width)
    rest = torch.arange(sites.own + sites.components)
    inputs, constant = _joined(*[window] * sites.per_site, rest), torch.arange(1)
    weights = critic.first, critic.second, critic.last
    first, second, last = (torch.arange(each.numel()).view_as(each) for each in weights)
    sides = torch.tensor([1, 0] if reversals[0] else [0, 1])
    outputs = torch.arange(last.shape[-1])
    free = (outputs >= sites.components) & (outputs < outputs[-1]) & reversals[0]
    return [
        first[sides][:, _joined(inputs, window, constant)][..., hidden],
        second[sides][:, _joined(hidden, hidden, constant)][..., hidden],
        last.where(free, last[sides][:, _joined(hidden, inputs[: critic.skips])]),
    ]


def _joined(*permutations: Tensor) -> Tensor:
    """One permutation, of all their ranges end to end."""
    starts = np.cumsum([0, *map(len, permutations)]).tolist()
    return torch.cat([each + start for each, start in zip(permutations, starts, strict=False)])

"""Weights of the seam critic that a declared reflection maps onto each other."""

import numpy as np
import torch
from torch import Tensor

from mice.ladder.critics.seam import SeamCritic
from mice.ladder.critics.windows import LatticeWindows
from mice.ladder.levels import Level
from mice.lattice.device import take
from mice.lattice.symmetry import Symmetries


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
        images = [
            _image(critic, windows, [reversals[axis] for axis in level.order])
            for order, reversals in symmetries.moves
            if order == tuple(sorted(order)) and not (level.uneven and reversals[level.axis])
        ]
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
    first, second, last = (
        torch.arange(each.numel()).view_as(each)
        for each in (critic.first, critic.second, critic.last)
    )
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

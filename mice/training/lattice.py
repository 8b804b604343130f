"""A lattice ensemble on the device, read through its symmetries."""

import math

import torch
from torch import Tensor

from mice.data.ensemble import Ensemble

__all__ = ["DeviceLattice"]


class DeviceLattice:
    """The snapshots as one flat tensor, and the tables that turn coordinates into its indices."""

    def __init__(self, ensemble: Ensemble, device: torch.device) -> None:
        self.ensemble, self.device = ensemble, device
        values = ensemble.values if ensemble.values.flags.writeable else ensemble.values.copy()
        self.values = torch.as_tensor(values, device=device).flatten()
        self.volume = math.prod(ensemble.sides)
        self.moves = len(ensemble.symmetries.moves)
        self.offsets = [self._offsets(axis) for axis in range(len(ensemble.sides))]

    def _offsets(self, axis: int) -> Tensor:
        """Shape (moves, 2 × side): what a coordinate along `axis` adds to a site's index.

        Two periods are listed, so that a crop may run over the edge with no modulo.
        """
        sides, rows = self.ensemble.sides, []
        position = torch.arange(2 * sides[axis]) % sides[axis]
        for order, reversals in self.ensemble.symmetries.moves:
            stride = math.prod(sides[order[axis] + 1 :])
            rows.append(stride * (sides[axis] - 1 - position if reversals[axis] else position))
        return torch.stack(rows).to(self.device)

    def read(self, index: Tensor, random: Tensor) -> Tensor:
        """The sites at `index` (N, K), each row after its own random flip and rotation."""
        values = self.values.take(index)
        sites, symmetries = self.ensemble.sites, self.ensemble.symmetries
        if sites.invariant and sites.states == 2 and not symmetries.rotation:
            return values ^ (random[:, None] & 1).to(torch.uint8)
        flipped, turn = random[:, None] & 1 == 1, random[:, None] >> 1
        if sites.kind == "discrete":
            if symmetries.flip:
                values = torch.where(flipped, sites.states - 1 - values, values)
            if symmetries.rotation:
                values = ((values + turn) % sites.states).to(torch.uint8)
            return values
        if symmetries.flip:
            values = values * (1 - 2 * flipped.float())
        if symmetries.rotation:
            values = values + (turn % 2**20).float() * (2 * math.pi / 2**20)
        return values

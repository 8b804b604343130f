"""The data module of a level: pairs of neighbouring blocks, cut on the device."""

import torch

from mice.ladder.levels import Level
from mice.training.device import DeviceLattice
from mice.training.stream import Batch, Stream, derive_seed, random_integers


class CropDataModule(Stream):
    """Streams joint and marginal crops, with random translations and the declared symmetries.

    A batch holds `left` and `right`, each (N, depth, *seam) with depth 0 at the seam. Row i of
    both is a joint crop. The rows form equal pools, by default one. In pool p, left i with right j
    is a marginal crop wherever `marginal[p, i, j]` is true, which leaves out pairs from the same
    or from correlated snapshots.
    """

    def __init__(self, lattice: DeviceLattice, level: Level, seed: int) -> None:
        super().__init__(lattice.ensemble.splits, seed, lattice.device)
        self.lattice, self.level = lattice, level
        self.family = torch.as_tensor(self.splits.family, device=self.device).int()
        depth = level.crop[0]
        self.steps_along = [torch.arange(side, device=self.device) for side in level.pair]
        self.steps_along[level.axis][:depth] = torch.arange(depth - 1, -1, -1, device=self.device)

    def draw(self, split: str, size: int, index: int, pools: int = 1) -> Batch:
        level, lattice, ensemble = self.level, self.lattice, self.lattice.ensemble
        key = derive_seed(self.seed, level.name, split, index)
        random = random_integers(key, 3 + len(level.block), size, self.device)
        pieces = self.pieces(split, size, index, random[0])
        move = random[1, :, None] % lattice.moves
        sites = pieces[:, None] * lattice.volume
        for axis in level.order:
            side = ensemble.sides[axis]
            room = side if ensemble.wraps[axis] else side - level.pair[axis] + 1
            along = random[3 + axis, :, None] % room + self.steps_along[axis]
            offsets = lattice.offsets[axis].take(move * (2 * side) + along)
            sites = (sites[:, :, None] + offsets[:, None, :]).flatten(1)
        pairs = lattice.read(sites, random[2]).view(size, 2, *level.crop)
        family = self.family[pieces].view(pools, -1, 1)
        return {
            "left": pairs[:, 0],
            "right": pairs[:, 1],
            "marginal": (family - family.mT).abs() > self.splits.gap,
            "group": self.group[pieces],
        }

"""The deep chain's data module: whole tiles, or crops of those that are too large."""

import math

import numpy as np
import torch
from torch import Tensor

from mice.lattice.device import DeviceLattice, take
from mice.seeds import derive_seed
from mice.training.stream import Batch, Stream, random_integers

LARGEST_TRAINED, LARGEST_MEASURED = 2**12, 2**17
"""Sites in a crop."""


def cropped(sides: tuple[int, ...], sites: int) -> tuple[int, ...]:
    """With the longest side cut by a quarter, again and again, until there are so many sites."""
    crop = np.array(sides)
    while crop.prod() > sites:
        crop[crop.argmax()] = 3 * crop.max() // 4
    return tuple(crop.tolist())


class GridDataModule(Stream):
    """Streams grids of `values`, with the sites that are `present` and each grid's `corner`.

    A batch's size counts sites. Training sees each grid under one of the lattice's symmetries.
    """

    validation_size = 32768

    def __init__(self, lattice: DeviceLattice, seed: int) -> None:
        ensemble = lattice.ensemble
        super().__init__(ensemble.splits, seed, lattice.device)
        self.lattice = lattice
        self.crop = cropped(ensemble.sides, LARGEST_TRAINED)
        self.view = cropped(ensemble.sides, LARGEST_MEASURED)
        masks = np.ones(1, bool) if ensemble.masks is None else ensemble.masks
        self.masks = torch.as_tensor(masks, device=self.device)
        self.family = torch.as_tensor(self.splits.family, device=self.device)

    def draw(self, split: str, size: int, index: int) -> Batch:
        count = max(1, round(size / math.prod(self.crop)))
        random = random_integers(derive_seed(self.seed, split, index), 6, count, self.device)
        tiles = self.choose(split, count, index, random[0])
        return self.cut(tiles, self.crop, random[1] * (split == "train"), random[2:])

    def cut(self, tiles: Tensor, shape: tuple[int, ...], move: Tensor, random: Tensor) -> Batch:
        """Grids of these tiles after these moves. `random` (4, tiles) turns and places them."""
        lattice, ensemble = self.lattice, self.lattice.ensemble
        move, index, corner = move[:, None] % lattice.moves, tiles[:, None] * 0, []
        for axis, (side, length) in enumerate(zip(ensemble.sides, shape, strict=True)):
            room = side if ensemble.wraps[axis] and length < side else side - length + 1
            corner.append(random[1 + axis] % room)
            along = corner[-1][:, None] + torch.arange(length, device=self.device)
            offsets = take(lattice.offsets[axis], move * (2 * side) + along)
            index = (index[:, :, None] + offsets[:, None]).flatten(1)
        values = lattice.read(index + tiles[:, None] * lattice.volume, random[0])
        present = torch.ones_like(index, dtype=torch.bool)
        if ensemble.masks is not None:
            mask = self.family[tiles, None] % len(self.masks)
            present = take(self.masks, index + mask * lattice.volume)
        return {
            "values": values.unflatten(1, shape),
            "present": present.unflatten(1, shape),
            "corner": torch.stack(corner, 1),
            "group": self.group[tiles],
        }

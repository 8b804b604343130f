"""The data module of a level: pairs of neighbouring blocks, cut on the device."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import torch

from mice.findings import Findings
from mice.ladder.levels import Level, single_level
from mice.lattice.device import DeviceLattice, take
from mice.lattice.preparation import prepare_lattice
from mice.settings import Split
from mice.snapshots import Snapshots
from mice.threads import derive_seed
from mice.training.device import choose_device
from mice.training.stream import Batch, Stream, random_integers

TOGETHER = 2**16
"""Batches are cut together, up to so many sites in all, since a small one costs mostly calls."""


class CropDataModule(Stream):
    """Streams joint and marginal crops, with random translations and the declared symmetries.

    A batch holds `left` and `right`, each (N, depth, *seam) with depth 0 at the seam, and then any
    channels. Row i of both is a joint crop. The rows form equal pools, by default one. In pool p,
    left i with right j is a marginal crop wherever `marginal[p, i, j]` is true, which leaves out
    pairs from the same or from correlated snapshots.

    Args:
        data: What `estimate_entropy` takes. `Snapshots` can declare a kind and symmetries.
        level: The shape of each block, such as (4, 4).
        batch_size: Joint crops in a batch.
        seed: Fixes the crops.
        split: The shares of the snapshots that train and that validate.
        device: "auto", "cpu", "cuda" or "cuda:N".

    Returns:
        A LightningDataModule, whose `level` and `sites` a `LevelModule` takes.

    Example:
        >>> spins = numpy.random.default_rng(0).integers(2, size=(100, 8, 8))
        >>> mice.CropDataModule(spins, (2, 4)).draw("train", 16, 0)["left"].shape
        torch.Size([16, 2, 4])
    """

    def __init__(
        self,
        data: Any,
        level: Level | Sequence[int],
        *,
        batch_size: int = 256,
        seed: int = 0,
        split: Split | None = None,
        device: str = "auto",
    ) -> None:
        lattice, findings = data, Findings()
        if not isinstance(data, DeviceLattice):
            snapshots = data if isinstance(data, Snapshots) else Snapshots(data)
            ensemble = prepare_lattice(snapshots, split or Split(), seed, findings)
            lattice = DeviceLattice(ensemble, choose_device(device))
        for text in findings.warnings:
            warnings.warn(text, stacklevel=2)
        level = level if isinstance(level, Level) else single_level(lattice.ensemble, level)
        super().__init__(lattice.ensemble.splits, seed, lattice.device)
        self.lattice, self.level, self.sites = lattice, level, lattice.ensemble.sites
        self.batch_size = batch_size
        self.steps_along = [torch.arange(side, device=self.device) for side in level.pair]
        self.steps_along[level.axis] = torch.tensor(level.layers, device=self.device).flatten()

    def draw(self, split: str, size: int, index: int, pools: int = 1) -> Batch:
        return self._cut(split, size, range(index, index + 1), pools)

    def draws(self, split: str, indices: range) -> Iterator[Batch]:
        count = min(max(1, TOGETHER // (2 * self.batch_size * self.level.volume)), 8)
        for start in range(0, len(indices), count):
            run = indices[start : start + count]
            pooled = self._cut(split, self.batch_size, run, len(run))
            for parts in zip(*(each.chunk(len(run)) for each in pooled.values()), strict=True):
                yield dict(zip(pooled, parts, strict=True))

    def _cut(self, split: str, size: int, indices: range, pools: int) -> Batch:
        level, lattice, ensemble = self.level, self.lattice, self.lattice.ensemble
        keys = [derive_seed(self.seed, level.name, split, index) for index in indices]
        random = random_integers(keys, 3 + len(level.block), size, self.device)
        tiles = self.choose(split, size, indices[0], random[0])
        move = random[1, :, None] % lattice.moves
        sites = tiles[:, None] * lattice.volume
        for axis in level.order:
            side = ensemble.sides[axis]
            room = side if ensemble.wraps[axis] else side - level.pair[axis] + 1
            along = random[3 + axis, :, None] % room + self.steps_along[axis]
            offsets = take(lattice.offsets[axis], move * (2 * side) + along)
            sites = (sites[:, :, None] + offsets[:, None, :]).flatten(1)
        pairs = lattice.read(sites, random[2]).unflatten(1, (2, *level.crop))
        family = self.family[tiles].int().view(pools, -1, 1)
        marginal, (left, right) = (family - family.mT).abs() > self.splits.gap, pairs.unbind(1)
        return {"left": left, "right": right, "marginal": marginal, "group": self.group[tiles]}

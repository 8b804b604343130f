"""The deep chain's module and its data module, and what is measured on held-out tiles."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mice.chain.sites.bound import mean_over_sites
from mice.chain.sites.deep import EDGE_SCALES, DeepModel, seen_wraps
from mice.lattice.device import DeviceLattice, take
from mice.statistics.measurement import Measurement
from mice.training.module import BoundModule
from mice.training.stream import Batch, Stream, random_integers, scatter

BATCH = 8192
LARGEST_TRAINED, LARGEST_MEASURED = 2**12, 2**17  # Sites in a crop.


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
        self.masks = self.tensor(np.ones(1, bool) if ensemble.masks is None else ensemble.masks)

    def draw(self, split: str, size: int, index: int) -> Batch:
        count = max(1, round(size / math.prod(self.crop)))
        random = self.integers(split, index, 6, count)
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
        batch = {"values": values.unflatten(1, shape), "present": present.unflatten(1, shape)}
        return batch | {"corner": torch.stack(corner, 1), "group": self.group[tiles]}


class GridModule(BoundModule):
    """Raises ⟨ln p(site | earlier sites)⟩ over the sites of grids that `counts` marks, or all."""

    network: DeepModel

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        counts = batch.get("counts", batch["present"])
        bound = (self.network(batch) * counts).sum() / counts.sum().clamp(min=1)
        return -bound, bound

    def samples(self, batch: Batch) -> int:
        return batch["present"].numel()


class DeepModule(GridModule):
    momentum, warm_rate = 0.8, 1.0

    def description(self) -> dict[str, Any]:
        return {"layers": len(self.network.steps), "wraps": list(self.network.wraps)}


def measure_deep(
    network: DeepModel, stream: GridDataModule, split: str, sites: float, move: int = 0
) -> Measurement:
    """⟨ln p⟩ over about so many sites of a split, after a move, and over their inner ones alone."""
    members, view, device = stream.members[split], stream.view, stream.device
    volume, inner = math.prod(view), np.zeros(view, np.float32)
    wraps = seen_wraps(network.wraps, view, network.sides)
    margins = [0 if w else min(EDGE_SCALES[-1], n // 4) for n, w in zip(view, wraps, strict=True)]
    inner[tuple(slice(m, n - m) for n, m in zip(view, margins, strict=True))] = 1
    available = len(members) * (stream.lattice.volume // volume)
    count = min(available, max(math.ceil(sites / volume), 16))
    tiles = members[scatter(torch.arange(count, device=device), len(members))]
    random = random_integers(stream.seed, 4, count, device)
    sums = torch.zeros(4, stream.splits.groups, dtype=torch.float64, device=device)
    for part in torch.arange(count, device=device).split(max(1, BATCH // volume)):
        batch = stream.cut(tiles[part], view, part * 0 + move, random[:, part])
        both = torch.stack([network(batch), batch["present"]])
        terms = torch.cat([both, both * torch.as_tensor(inner, device=device)])
        sums.index_add_(1, batch["group"], terms.flatten(2).double().sum(2))
    return mean_over_sites(sums)


def local_gain(network: DeepModel, stream: GridDataModule) -> float:
    """About what weights of each site's own would add to the held-out ⟨ln p⟩: Rao's score test.

    If the sites are as alike as the network takes them, the slope g of ln p in such a weight
    averages to zero at each. One with ⟨g⟩²/⟨g²⟩ = q gains q/2, of which n snapshots realise the
    share nq / (1 + nq).
    """
    members, view = stream.members["train"], stream.view
    volume, likelihood = math.prod(view), network.window.likelihood
    count = min(len(members), max(64, 2**18 // volume))
    tiles = members[scatter(torch.arange(count, device=stream.device), len(members))]
    ties = likelihood.local_terms().to(stream.device)[:8]
    sums = squares = ties.new_zeros(())
    for part in tiles.split(max(1, BATCH // volume)):
        batch = stream.cut(part, view, part * 0, part.expand(4, -1) * 0)
        inputs, outputs, given = network.predict(batch)
        with torch.enable_grad():
            log_p = likelihood.log_probability(outputs.requires_grad_(), given)
            slopes = torch.autograd.grad(log_p @ batch["present"].flatten().float(), outputs)[0]
        window = inputs[:, : len(network.offsets) * min(2, stream.lattice.ensemble.sites.per_site)]
        design, slopes = torch.nn.functional.pad(window, (0, 1), value=1.0), slopes @ ties.T
        by_site = (each.view(len(part), volume, -1) for each in (slopes, design))
        sums = sums + torch.einsum("nst,nsk->stk", *by_site)
        squares = squares + slopes.square().T @ design.square()
    chance = 1 + 2.5 * math.sqrt(2 / volume)  # What the sites' scatter may reach by noise alone.
    signal = ((sums.var(0) * volume / (squares + 1e-12) - chance) / count).relu()
    return float((signal / 2 / (1 + 1 / (len(members) * signal))).sum())

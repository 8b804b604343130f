"""The deep chain as a LightningModule, and its bound on held-out tiles."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mice.chain.sites.deep import EDGE_SCALES, SHORTEST_RING, DeepModel
from mice.chain.sites.grids import GridDataModule
from mice.chain.sites.module import mean_over_sites
from mice.statistics.measurement import Measurement
from mice.training.module import BoundModule
from mice.training.stream import Batch, random_integers, scatter

BATCH = 8192


class DeepModule(BoundModule):
    """Raises ⟨ln p(site | earlier sites)⟩ over whole grids."""

    network: DeepModel
    momentum, warm_rate = 0.8, 1.0

    def forward(self, batch: Batch) -> Tensor:
        return self.network(batch["values"], batch["present"], corner=batch["corner"])

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bound = self(batch).sum() / batch["present"].sum().clamp(min=1)
        return -bound, bound

    def samples(self, batch: Batch) -> int:
        return batch["present"].numel()

    def description(self) -> dict[str, Any]:
        return {"layers": len(self.network.steps), "wraps": list(self.network.wraps)}


def seen_wraps(wraps: tuple[bool, ...], stream: GridDataModule) -> tuple[bool, ...]:
    """Along which axes the network sees round the grids that it is measured on."""
    axes = zip(wraps, stream.view, stream.lattice.ensemble.sides, strict=True)
    return tuple(wrap and length == side >= SHORTEST_RING for wrap, length, side in axes)


def measure_deep(
    module: DeepModule, stream: GridDataModule, split: str, sites: float, move: int = 0
) -> Measurement:
    """⟨ln p⟩ over about so many sites of a split, after a move, and over their inner ones alone."""
    members, view, device = stream.members[split], stream.view, stream.device
    volume, inner = math.prod(view), np.zeros(view, np.float32)
    wraps = seen_wraps(module.network.wraps, stream)
    margins = [0 if w else min(EDGE_SCALES[-1], n // 4) for n, w in zip(view, wraps, strict=True)]
    inner[tuple(slice(m, n - m) for n, m in zip(view, margins, strict=True))] = 1
    available = len(members) * (stream.lattice.volume // volume)
    count = min(available, max(math.ceil(sites / volume), 16))
    tiles = members[scatter(torch.arange(count, device=device), len(members))]
    random = random_integers(stream.seed, 4, count, device)
    sums = torch.zeros(4, stream.splits.groups, dtype=torch.float64, device=device)
    for part in torch.arange(count, device=device).split(max(1, BATCH // volume)):
        batch = stream.cut(tiles[part], view, part * 0 + move, random[:, part])
        both = torch.stack([module(batch), batch["present"]])
        terms = torch.cat([both, both * torch.as_tensor(inner, device=device)])
        sums.index_add_(1, batch["group"], terms.flatten(2).double().sum(2))
    return mean_over_sites(sums)


def local_gain(module: DeepModule, stream: GridDataModule) -> float:
    """About what weights of each site's own would add to the held-out ⟨ln p⟩: Rao's score test.

    If the sites are as alike as the network takes them, the slope g of ln p in such a weight
    averages to zero at each. One with ⟨g⟩²/⟨g²⟩ = q gains q/2, of which n snapshots realise the
    share nq / (1 + nq).
    """
    members, view, network = stream.members["train"], stream.view, module.network
    volume, likelihood = math.prod(view), network.window.likelihood
    count = min(len(members), max(64, 2**18 // volume))
    tiles = members[scatter(torch.arange(count, device=stream.device), len(members))]
    ties = likelihood.local_terms().to(stream.device)[:8]
    sums: Any = 0.0
    squares: Any = 0.0
    for part in tiles.split(max(1, BATCH // volume)):
        batch = stream.cut(part, view, part * 0, part.expand(4, -1) * 0)
        inputs, outputs, given = network.predict(batch["values"], batch["present"], None, None)
        with torch.enable_grad():
            log_p = likelihood.log_probability(outputs.requires_grad_(), given)
            slopes = torch.autograd.grad(log_p @ batch["present"].flatten().float(), outputs)[0]
        window = inputs[:, : len(network.offsets) * min(2, stream.lattice.ensemble.sites.per_site)]
        design, slopes = torch.nn.functional.pad(window, (0, 1), value=1.0), slopes @ ties.T
        by_site = (each.view(len(part), volume, -1) for each in (slopes, design))
        sums += torch.einsum("nst,nsk->stk", *by_site)
        squares += slopes.square().T @ design.square()
    chance = 1 + 2.5 * math.sqrt(2 / volume)  # What the sites' scatter may reach by noise alone.
    signal = ((sums.var(0) * volume / (squares + 1e-12) - chance) / count).relu()
    return float((signal / 2 / (1 + 1 / (len(members) * signal))).sum())

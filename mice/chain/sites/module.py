"""The chain on a lattice as a LightningModule, and its bound on held-out sites."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule
from mice.lattice.controls import Controls
from mice.statistics.measurement import Measurement, group_mean
from mice.training.module import BoundModule
from mice.training.stream import Batch

BATCH, FEWEST_SITES, MOST_SITES = 2048, 2**16, 2**25


class ChainModule(BoundModule):
    """Raises ⟨ln p(site | context)⟩, which is at most minus the entropy per site."""

    network: SiteModel

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bound = self.network(batch).mean()
        return -bound, bound

    def description(self) -> dict[str, Any]:
        return {"inputs": self.network.first.in_features, "sees_undecided": True}


def measure_chain(
    model: Callable[[Batch], Tensor], stream: ContextDataModule, split: str, tolerance: float
) -> Measurement:
    """⟨ln p⟩ over the box. Its `details` hold the same mean over the inner sites alone."""
    positions = np.array([0 * stream.offsets[0], *stream.offsets[: stream.near + 1]])
    pairs = itertools.combinations_with_replacement(range(len(positions)), 2)
    squares = stream.lattice.ensemble.sites.squares_vary
    classes = {pair: [pair] for pair in pairs if pair[0] != pair[1] or squares}
    controls = Controls(stream.lattice, positions, classes)

    def nearest(batch: Batch) -> Tensor:
        return torch.cat([batch["target"][:, None], batch["context"][:, : len(positions) - 1]], 1)

    pilot = stream.draw("validation", 4 * BATCH, 0)
    spread = controls.fit(nearest(pilot), model(pilot))
    available = len(stream.members[split]) * stream.sites
    count = int(np.clip((spread / tolerance) ** 2, FEWEST_SITES, MOST_SITES))
    if count >= available:
        count = available * min(stream.lattice.moves, count // available)
    sums = torch.zeros(4, stream.splits.groups, dtype=torch.float64, device=stream.device)
    for index in range(math.ceil(count / BATCH)):
        batch = stream.draw(split, BATCH, index)
        log_p = model(batch) - controls.predict(nearest(batch))
        used = (torch.arange(BATCH, device=stream.device) < count - index * BATCH).float()
        used = used * batch["counts"] if "counts" in batch else used
        inner = used * batch["inner"] if "inner" in batch else used
        terms = torch.stack([log_p * used, used, log_p * inner, inner])
        sums.index_add_(1, batch["group"], terms.double())
    return mean_over_sites(sums, controls.expected(split))


def mean_over_sites(sums: Tensor, added: np.ndarray | float = 0.0) -> Measurement:
    """From each group's Σ ln p and count, over all sites and then over the inner ones."""
    total, sites, inner_total, inner_sites = sums.cpu().numpy()
    value, influence = inner_value, inner_influence = group_mean(total + sites * added, sites)
    if np.count_nonzero(inner_sites) > 1:
        inner_value, inner_influence = group_mean(inner_total + inner_sites * added, inner_sites)
    details = {"inner": inner_value, "inner_influence": inner_influence.tolist()}
    return Measurement(value, influence.tolist(), "trained", details=details)

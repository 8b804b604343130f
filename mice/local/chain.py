"""The deep chain, told more than the sites before it, and its −ln p at every held-out site."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mice.chain.sites.deep import DeepModel
from mice.chain.sites.deep_estimator import DECAY
from mice.local.stream import GROUPS, FoldDataModule
from mice.settings import Settings
from mice.statistics import error_model
from mice.statistics.measurement import Measurement, group_mean
from mice.training.module import BoundModule
from mice.training.stage import Stage, run_stage
from mice.training.stream import Batch
from mice.training.workspace import Workspace

LAYERS, CONTEXT = 4, 24
"""Where `chain.layers` is auto; and the most sites in the window."""


class FoldModule(BoundModule):
    """Raises ⟨ln p(site | the sites before it, what else it is told)⟩."""

    def log_probability(self, batch: Batch) -> Tensor:
        return self.network(*(batch[key] for key in ("values", "present", "side", "corner")))

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        counts = batch["counts"]
        bound = (self.log_probability(batch).flatten() * counts).sum() / counts.sum().clamp(min=1)
        return -bound, bound


def train_fold(
    name: str, stream: FoldDataModule, settings: Settings, workspace: Workspace
) -> tuple[FoldModule, Measurement]:
    """The trained module, and its ⟨ln p⟩ on a sample."""
    field, asked = stream.field, settings.chain
    chain = replace(
        asked,
        steps=math.ceil(asked.steps * field.sites.effort / 2.5),
        batch_size=min(2 * asked.batch_size, 16384),
        weight_decay=asked.weight_decay or DECAY * (asked.optimizer == "soap"),
        learning_rate=2 * asked.learning_rate,
    )

    def build() -> FoldModule:
        layers = LAYERS if asked.layers == "auto" else int(asked.layers)
        side = stream.draw("train", 1, 0)["side"].shape[-1]
        shape = field.mask.shape, field.wraps, layers, asked.width, min(asked.context, CONTEXT)
        return FoldModule(DeepModel(field.sites, *shape, side), chain, chain.steps)

    def measure(module: FoldModule, split: str, effort: float) -> Measurement:
        sums = np.zeros((2, GROUPS))
        for index in range(math.ceil(4 * effort)):
            batch = stream.draw(split, stream.validation_size, index, orders=1)
            terms = module.log_probability(batch).flatten() * batch["counts"], batch["counts"]
            sums += [np.bincount(batch["group"].flatten().cpu(), t.cpu(), GROUPS) for t in terms]
        value, influence = group_mean(*sums)
        return Measurement(value, influence.tolist(), "trained")

    reuse = chain.steps * chain.batch_size / stream.training_sites
    measured, weights = run_stage(Stage(name, build, stream, measure, reuse), settings, workspace)
    module = build().to(stream.device).eval()
    module.network.load_state_dict(weights)
    fitted = error_model.FITTED / 2 / stream.training_sites
    return module, replace(measured, overfit=max(measured.overfit, fitted))


@torch.no_grad()
def add_surprise(
    total: np.ndarray,
    module: FoldModule,
    stream: FoldDataModule,
    snapshots: np.ndarray,
    backward: int = 0,
    every: bool = False,
) -> None:
    """Add −ln p to `total` (snapshots, *lattice), at the held-out sites or at `every` one."""
    for batch, kept in stream.sweep(snapshots, backward):
        wanted = (stream.role[batch["group"][kept]] == 2) | every
        index, log_p = batch["index"][kept][wanted], module.log_probability(batch)[kept][wanted]
        total.reshape(-1)[index.cpu().numpy()] -= log_p.cpu().numpy()

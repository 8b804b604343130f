"""The chain for a fluid: sweep a plane through the box, and predict where each particle appears."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from mice.chain.fluid.slabs import KNOTS, Slab
from mice.chain.fluid.stream import SlabDataModule
from mice.chain.training import run_audited
from mice.estimate import Estimate
from mice.findings import warning
from mice.particles.splits import SplitFrames
from mice.particles.structure import pair_entropy
from mice.settings import Chain
from mice.statistics import error_model
from mice.statistics.measurement import Measurement
from mice.training.contrast import ContrastModule, measure_contrast
from mice.training.stage import Stage
from mice.training.stream import Batch
from mice.training.workspace import Context

BATCH, VIEWS = 2048, 20
"""A particle seen from so many directions teaches about as much as so many particles would."""

RATE = 2  # On the learning rate, since no sample comes twice.
STEPS = {2: 1, 3: 0.6}  # On the steps. In 3D the rest would gain a small share of the error bar.

ROWS = {"chain": 60.0, "audit": 15.0}
"""Evaluation takes this over `chain.noise` rows. The audit looks only for a large loss."""

INSIDE = -12.0
"""Where the table starts for a particle closer than any that the training frames hold."""


class SlabModel(nn.Module):
    """f = ln(density at a point / mean density), up to a constant.

    A table over distance, summed over the slab, holds the sharp part, such as a hard core. A
    network holds the rest.
    """

    def __init__(self, slab: Slab, pilot: Batch, width: int) -> None:
        super().__init__()
        self.sizes, kinds = list(slab.sizes), len(slab.closest)
        sample = pilot["features"].flatten(0, 1)[:, self.sizes[0] :].cpu()
        self.mean, self.scale = nn.Buffer(sample.mean(0)), nn.Buffer(1 / (sample.std(0) + 0.3))
        table = torch.zeros(kinds, kinds, KNOTS + 2)
        table[..., 0] = INSIDE / 4
        self.table = nn.Parameter(table.flatten())
        self.first = nn.Linear(self.sizes[1], 2 * width)
        self.second, self.last = nn.Linear(2 * width, width), nn.Linear(width, 1)

    def forward(self, batch: Batch) -> Tensor:
        radial, rest = batch["features"].split(self.sizes, -1)
        pairs = 4 * (radial @ self.table.view(-1, self.sizes[0]).T)
        # To standardise the weights costs far less than to standardise the features.
        weight = self.first.weight * self.scale
        hidden = silu(linear(rest.flatten(0, 1), weight, self.first.bias - weight @ self.mean))
        many = 3 * self.last(silu(self.second(hidden))).view(-1, 2, 1)
        return (many + pairs.gather(2, batch["species"][..., None])).squeeze(-1).float()


def estimate_fluid_chain(data: SplitFrames, context: Context) -> Estimate:
    """−s_ex is the divergence of what lies behind a particle from what lies behind any point."""
    settings, seed, workspace, _ = context
    workspace.progress("finding neighbours")
    stream = SlabDataModule(data, seed, context.device, settings.threads)

    def measure(module: ContrastModule, split: str, effort: float) -> Measurement:
        rows = min(ROWS[module.stage] / settings.chain.noise, VIEWS * stream.particles(split))
        batches = stream.draws(split, range(8 + int(rows * effort**1.5 / stream.batch_size)))
        return measure_contrast(module, batches, stream.validation, data.splits.groups)

    def stage(name: str, chain: Chain) -> Stage:
        steps = math.ceil(STEPS[data.frames.dim] * chain.steps)

        def build() -> ContrastModule:
            model = SlabModel(stream.slab, stream.draw("train", BATCH, 0), chain.width)
            faster = replace(chain, learning_rate=RATE * chain.learning_rate)
            return ContrastModule(model, faster, steps)

        reuse = steps * chain.batch_size / VIEWS / stream.particles("train")
        return Stage(name, build, stream, measure, reuse)

    result, shortfall = run_audited(stage, context)
    sampling = data.splits.error(result.influence)
    gap = error_model.fluid_gap(-result.value, pair_entropy(data.frames))
    found = shortfall.estimate(-result.value, sampling, gap, particles=True)
    if gap <= error_model.WIDE_GAP:
        return found
    cause = "This fluid is too ordered for the chain to see it all: the entropy is an upper bound"
    text = f"{cause}, and may be {2 * gap:.1g} too high. For smooth forces, try method=surrogate."
    return replace(found, warnings=(*found.warnings, warning("too_ordered", text)))

"""The chain for a fluid: sweep a plane through the box, and predict where each particle appears."""

import math
from dataclasses import replace

import torch

from mice.chain.audit import run_audited
from mice.chain.fluid.network import SlabModel
from mice.chain.fluid.stream import SlabDataModule
from mice.estimate import Estimate
from mice.findings import warning
from mice.particles.splits import SplitFrames
from mice.particles.structure import pair_entropy
from mice.settings import Chain, Settings
from mice.statistics import error_model
from mice.statistics.measurement import Measurement
from mice.training.contrast import ContrastModule, measure_contrast
from mice.training.fit import choose_device
from mice.training.stage import Stage
from mice.training.workspace import Workspace

BATCH, VIEWS = 2048, 20
"""A particle seen from so many directions teaches about as much as so many particles would."""

RATE = 2
"""On the learning rate, since no sample comes twice."""

ROWS = 100.0
"""Evaluation takes this over `chain.noise` rows."""


def estimate_fluid_chain(
    data: SplitFrames, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    """−s_ex is the divergence of what lies behind a particle from what lies behind any point."""
    workspace.progress("finding neighbours")
    stream = SlabDataModule(data, seed, choose_device(settings.device), torch.get_num_threads())

    def measure(module: ContrastModule, split: str, effort: float) -> Measurement:
        rows = min(ROWS / settings.chain.noise, VIEWS * stream.particles(split)) * effort**1.5
        batches = (stream.draw(split, BATCH, index) for index in range(4 + int(rows / BATCH)))
        return measure_contrast(module, batches, stream.validation, data.splits.groups)

    def stage(name: str, chain: Chain) -> Stage:
        def build() -> ContrastModule:
            model = SlabModel(stream.slab, stream.draw("train", BATCH, 0), chain.width)
            return ContrastModule(
                model, replace(chain, learning_rate=RATE * chain.learning_rate), chain.steps
            )

        reuse = chain.steps * chain.batch_size / VIEWS / stream.particles("train")
        return Stage(name, build, stream, measure, reuse)

    result, shortfall = run_audited(stage, settings, workspace)
    sampling = data.splits.error(result.influence)
    gap = error_model.fluid_gap(-result.value, pair_entropy(data.frames))
    parts = {"sampling": sampling, "training": shortfall.total, "extrapolation": gap}
    warnings = shortfall.warnings("chain", sampling, particles=True)
    if gap > error_model.WIDE_GAP:
        text = (
            "This fluid is too ordered for the chain to see all of it: the entropy is an upper "
            f"bound, and may be {2 * gap:.1g} too high. For smooth forces, try method=surrogate."
        )
        warnings.append(warning("too_ordered", text))
    error = math.hypot(*parts.values())
    return Estimate(-result.value, error, -result.value, (), tuple(warnings), parts, error)

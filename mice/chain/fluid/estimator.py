"""The chain for particles, with no pixels."""

import math
from dataclasses import replace

import numpy as np

from mice.chain.audit import run_audited
from mice.chain.fluid.module import PointModule, measure_points
from mice.chain.fluid.network import PointModel
from mice.chain.fluid.stream import PointStream, gather_neighbourhoods
from mice.estimate import Estimate, Findings
from mice.settings import Chain, Settings
from mice.snapshots import Particles
from mice.statistics import error_model
from mice.statistics.splits import sampling_error
from mice.training.fit import choose_device
from mice.training.stage import Stage
from mice.training.workspace import Workspace


def estimate_particle_chain(
    particles: Particles,
    resolution: float | None,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Estimate:
    """With a `resolution`, each particle is first moved at random within its pixel."""
    if resolution:
        rng = np.random.default_rng(seed)
        pixel = particles.box / np.ceil(particles.box * resolution - 1e-9)
        frames = [
            (f // pixel + rng.random(f.shape) * 0.999999) * pixel for f in particles.positions
        ]
        particles = replace(particles, positions=frames)
    workspace.progress("finding neighbours")
    found = gather_neighbourhoods(particles, settings.split, seed, findings)

    def stage(name: str, chain: Chain) -> Stage:
        stream = PointStream(found, seed, choose_device(settings.device))
        return Stage(
            name,
            lambda: PointModule(PointModel(len(particles.box), chain.width), chain, chain.steps),
            stream,
            measure=lambda module, split, effort: measure_points(module, stream, split, effort),
            reuse=chain.steps * chain.batch_size / len(stream.vectors["train"]),
        )

    result, shortfall = run_audited(stage, settings, workspace)
    sampling = sampling_error(np.array(result.influence), found.splits.widen)
    parts = {
        "sampling": sampling,
        "training": shortfall.total,
        "extrapolation": error_model.UNSEEN_ORDER * abs(result.value),
    }
    error = math.hypot(*parts.values())
    return Estimate(
        entropy=-result.value,
        error=error,
        bulk_entropy=-result.value,
        warnings=tuple(shortfall.warnings("chain", sampling, particles=True)),
        error_parts=parts,
        bulk_error=error,
        effective_snapshots=found.splits.effective,
    )

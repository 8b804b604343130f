"""The chain for particles, with no pixels."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from mice.chain.audit import run_audited
from mice.chain.fluid.stream import NEIGHBOURS, Neighbourhoods, gather_neighbourhoods
from mice.estimate import Estimate, Findings
from mice.settings import Chain, Settings
from mice.snapshots import Particles
from mice.statistics.measurement import Measurement, group_mean
from mice.statistics.splits import sampling_error
from mice.training.fit import choose_device
from mice.training.module import BoundModule
from mice.training.stage import Stage
from mice.training.stream import Batch, Stream, derive_seed, random_integers
from mice.training.workspace import Workspace

__all__ = ["PointModel", "PointModule", "PointStream", "estimate_particle_chain"]

TABLES = (32, 256, 2048)
"""Steps across the search radius of the learnt pair potential, coarse to fine."""

UNSEEN = 0.01
"""The share of the result that is allowed, as an error, for order beyond the search radius."""


class PointStream(Stream):
    """Streams the neighbourhoods of real particles and of probe points, in pairs."""

    def __init__(self, found: Neighbourhoods, seed: int, device: torch.device) -> None:
        super().__init__(found.splits, seed, device)
        self.vectors = {k: torch.as_tensor(v, device=device) for k, v in found.vectors.items()}
        self.groups = {k: torch.as_tensor(v, device=device) for k, v in found.group.items()}

    def draw(self, split: str, size: int, index: int) -> Batch:
        if split == "train":
            rows = random_integers(derive_seed(self.seed, index), 1, size, self.device)[0]
        else:
            rows = torch.arange(index * size, (index + 1) * size, device=self.device)
        return {"vectors": self.vectors[split][rows % len(self.vectors[split])]}


class PointModel(nn.Module):
    """f = ln(density at a point given the particles behind it / mean density).

    A table over distance, summed over the neighbours, holds the sharp part such as a hard core. A
    network holds the rest: it sees each neighbour alone, pooled, and all of them in order.
    """

    def __init__(self, dim: int, width: int) -> None:
        super().__init__()
        self.tables = nn.ParameterList(torch.zeros(steps + 1) for steps in TABLES)
        each = dim + 2
        self.single = nn.Linear(each, width // 2 + 1)
        self.first = nn.Linear(NEIGHBOURS[dim] * each + width // 2 + 1, width)
        self.second, self.last = nn.Linear(width, width), nn.Linear(width, 1)

    def forward(self, vectors: Tensor) -> Tensor:
        distance = vectors.square().sum(-1, keepdim=True).sqrt().clamp(max=0.99999)
        exists = (distance > 0).float()
        closeness = (1 - distance) * exists
        features = torch.cat([vectors * (8 * closeness), 4 * closeness, 8 * closeness.square()], -1)
        pooled = (silu(self.single(features)) * closeness).sum(-2)
        hidden = silu(self.first(torch.cat([features.flatten(-2), pooled], -1)))
        many = self.last(silu(self.second(hidden))).squeeze(-1).float()
        finest = TABLES[-1]
        table = sum(
            gain * each[:-1].repeat_interleave(finest // steps)
            for each, steps, gain in zip(self.tables, TABLES, (6, 3, 0.5), strict=True)
        )
        assert isinstance(table, Tensor)
        index = (distance * finest).long()
        pairs = table.index_select(0, index.flatten()).view(index.shape) * exists
        return many + pairs.sum((-2, -1))


class PointModule(BoundModule):
    """Tells real particles from probe points. The curves show the DV bound between the two."""

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        real, probe = self.network(batch["vectors"]).unbind(1)
        loss = softplus(-real).mean() + softplus(probe).mean()
        return loss, real.mean() - probe.logsumexp(0) + math.log(len(probe))


def measure_points(
    module: PointModule, stream: PointStream, split: str, share: float
) -> Measurement:
    """⟨f⟩_real − ln⟨e^f⟩_probe, which is at most minus the excess entropy per particle."""
    count = min(len(stream.vectors[split]), max(32768, int(share * len(stream.vectors["test"]))))
    scores = torch.cat([module.network(part) for part in stream.vectors[split][:count].split(4096)])
    ceiling = module.network(stream.vectors["validation"][:8192])[:, 0].max() + 1
    real, probe = scores.clamp(max=ceiling).double().cpu().numpy().T
    group, groups = stream.groups[split][:count].cpu().numpy(), stream.splits.groups
    counts = np.bincount(group, minlength=groups)
    mean, pull = group_mean(np.bincount(group, real, groups), counts)
    weight, weight_pull = group_mean(np.bincount(group, np.exp(probe), groups), counts)
    return Measurement(mean - math.log(weight), (pull - weight_pull / weight).tolist(), "trained")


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
    stream = PointStream(found, seed, choose_device(settings.device))

    def stage(name: str, chain: Chain) -> Stage:
        return Stage(
            name,
            lambda: PointModule(PointModel(len(particles.box), chain.width), chain, chain.steps),
            stream,
            validation_size=len(stream.vectors["validation"]),
            measure=lambda module, split, effort: measure_points(module, stream, split, effort),
            reuse=chain.steps * chain.batch_size / len(stream.vectors["train"]),
        )

    result, shortfall = run_audited(stage, settings, workspace)
    sampling = sampling_error(np.array(result.influence), found.splits.widen)
    parts = {
        "sampling": sampling,
        "training": shortfall.total,
        "extrapolation": UNSEEN * abs(result.value),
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

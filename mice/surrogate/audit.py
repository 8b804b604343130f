"""A critic that tells the data's neighbourhoods from the model's own, and so sees what U lacks."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from mice.kernels import kernel
from mice.lattice.device import constant
from mice.particles.neighbours import neighbours
from mice.particles.splits import Part, SplitFrames
from mice.settings import Chain
from mice.statistics.measurement import Measurement
from mice.surrogate.simulation import Samples
from mice.threads import in_threads
from mice.training.contrast import ContrastModule, measure_contrast
from mice.training.stage import Stage, run_stage
from mice.training.stream import Batch, Stream
from mice.training.workspace import Context

REACH, SHELLS, NAMED = 3.0, 20, 2.0
"""Neighbours are counted in so many shells out to the first distance, and by species within the
last. Further out, species would tell of a frame's composition rather than of its structure."""

BOND, BOND_SHELLS, ORDERS = 1.7, 4, 8
"""Angles are seen between pairs of shells within this distance, by so many Legendre polynomials."""

NEAREST, RUN = 6, 900  # Distances that are listed, and particles described at a time.
MOST = {"train": 30_000, "validation": 8_000, "test": 40_000}


class NeighbourhoodDataModule(Stream):
    """Streams a particle of the data beside one of the model, half of whose replicas train."""

    def __init__(self, data: SplitFrames, samples: Samples, context: Context) -> None:
        settings, seed, _, _ = context
        super().__init__(data.splits, seed, context.device)
        kinds, rng = data.frames.kinds, np.random.default_rng(seed)
        # Among molecules the neighbourhood is that of a site, in the spacing of the sites.
        scale = data.frames.sites_per_particle ** (1 / data.frames.dim)

        def described(part: Part) -> tuple[np.ndarray, np.ndarray]:
            frame, centres, group = part
            starts, index, vectors = neighbours(frame, REACH / scale, centres)
            own, others = frame.species[centres], frame.species.take(index)
            return _describe(own, starts, others, vectors * np.float32(scale), kinds), group

        def rows(of: Iterable[Part]) -> list[Tensor]:
            runs = [(f, c[k:][:RUN], g[k:][:RUN]) for f, c, g in of for k in range(len(c))[::RUN]]
            columns = zip(*in_threads(described, runs, settings.threads), strict=True)
            return [self.tensor(np.concatenate(each)) for each in columns]

        early = [frame for replica in samples.replicas[::2] for frame in replica]
        own = {"train": early[len(early) // 5 :], "validation": early[: len(early) // 5]}
        own["test"] = [frame for replica in samples.replicas[1::2] for frame in replica]
        self.rows: dict[str, list[list[Tensor]]] = {}
        for name, most in MOST.items():
            kept = most / sum(map(len, own[name]))
            groups = np.unique(data.splits.group[data.members(name)])
            model = [
                (frame, centres, np.full(len(centres), groups[i * len(groups) // len(own[name])]))
                for i, frame in enumerate(own[name])
                for centres in [np.flatnonzero(rng.random(len(frame)) < kept)]
            ]
            self.rows[name] = [rows(data.particles(name, most=most)), rows(model)]
        self.validation_size = len(self.rows["validation"][0][0])

    def draw(self, split: str, size: int, index: int) -> Batch:
        random = self.integers(split, index, 2, size)
        if split == "test":
            random[:] = torch.arange(index * size, (index + 1) * size, device=self.device)
        turns = zip(self.rows[split], random, strict=True)
        chosen = [[each.index_select(0, turn % len(each)) for each in rows] for rows, turn in turns]
        features, group = (torch.stack(each, 1) for each in zip(*chosen, strict=True))
        ones = torch.ones(size, device=self.device)
        return {"features": features, "group": group, "log_chance": 0 * group, "trials": ones}


class NeighbourhoodCritic(nn.Module):
    def __init__(self, sample: Tensor, width: int = 32) -> None:
        super().__init__()
        self.mean, self.scale = constant(sample.mean(0)), constant(1 / (sample.std(0) + 0.05))
        self.first, self.last = nn.Linear(sample.shape[1], width), nn.Linear(width, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, batch: Batch) -> Tensor:
        hidden = self.first((batch["features"] - self.mean) * self.scale)
        return self.last(nn.functional.silu(hidden)).squeeze(-1).float()


def audit(data: SplitFrames, samples: Samples, context: Context) -> Measurement:
    """The divergence of the data's neighbourhoods from the model's, on held-out frames."""
    stream = NeighbourhoodDataModule(data, samples, context)
    training = Chain(steps=context.settings.surrogate.audit_steps, batch_size=512)
    sample = stream.rows["train"][0][0]

    def measure(module: ContrastModule, split: str, effort: float) -> Measurement:
        count = math.ceil(max(len(rows[0]) for rows in stream.rows[split]) * effort / 4096)
        batches = (stream.draw(split, 4096, index) for index in range(count))
        return measure_contrast(module, batches, stream.validation, data.splits.groups)

    def build() -> ContrastModule:
        return ContrastModule(NeighbourhoodCritic(sample), training, training.steps)

    reuse = training.steps * training.batch_size / len(sample)
    with context.torch_state():
        return run_stage(Stage("audit", build, stream, measure, reuse), context)[0]


@kernel
def _describe(
    own: np.ndarray, starts: np.ndarray, others: np.ndarray, vectors: np.ndarray, kinds: int
) -> np.ndarray:
    """Numbers that no rotation changes: the species, the nearest distances, shells and angles."""
    radial = kinds + NEAREST
    angular = radial + kinds * (SHELLS + 1)
    rows = np.zeros((len(own), angular + BOND_SHELLS * (BOND_SHELLS + 1) // 2 * ORDERS), np.float32)
    units, lengths, shell = np.empty((64, 3)), np.empty(64), np.empty(64, np.int64)
    for i in range(len(own)):
        row, count = rows[i], 0
        row[own[i]], row[kinds:radial] = 1, BOND
        for n in range(starts[i], starts[i + 1]):
            r = math.sqrt(vectors[n, 0] ** 2 + vectors[n, 1] ** 2 + vectors[n, 2] ** 2) + 1e-6
            place = min(r / REACH, 0.9999) * SHELLS
            column = radial + others[n] * (r < NAMED) * (SHELLS + 1) + int(place)
            row[column] += 1 - place % 1
            row[column + 1] += place % 1
            if r < BOND and count < len(lengths):
                for a in range(3):
                    units[count, a] = vectors[n, a] / r
                lengths[count], shell[count] = r, max(0, int((r - BOND) * 4.5 + BOND_SHELLS))
                count += 1
                for rank in range(kinds, radial):  # An insertion into the nearest distances.
                    row[rank], r = min(row[rank], r), max(row[rank], r)
        for j in range(count):
            for k in range(j):
                low, high = min(shell[j], shell[k]), max(shell[j], shell[k])
                column = angular + (high * (high + 1) // 2 + low) * ORDERS
                c = 0.0
                for a in range(3):
                    c += units[j, a] * units[k, a]
                before, legendre = 1.0, c
                for order in range(1, ORDERS + 1):
                    row[column + order - 1] += legendre
                    after = ((2 * order + 1) * c * legendre - order * before) / (order + 1)
                    before, legendre = legendre, after
    return rows

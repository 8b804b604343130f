"""A critic that tells the data's neighbourhoods from the model's own, and so sees what U lacks."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from mice.frame import Frame
from mice.kernels import kernel
from mice.particles.neighbours import neighbours
from mice.particles.splits import SplitFrames
from mice.seeds import derive_seed
from mice.settings import Chain, Settings
from mice.statistics.measurement import Measurement
from mice.surrogate.simulation import Samples
from mice.training.contrast import ContrastModule, measure_contrast
from mice.training.fit import choose_device, torch_state
from mice.training.stage import Stage, run_stage
from mice.training.stream import Batch, Stream, random_integers
from mice.training.workspace import Workspace

REACH, SHELLS, NAMED = 3.0, 20, 2.0
"""Neighbours are counted in so many shells out to the first distance, and by species within the
last. Further out, species would tell of a frame's composition rather than of its structure."""

BOND, BOND_SHELLS, ORDERS = 1.7, 4, 8
"""Angles are seen between pairs of shells within this distance, by so many Legendre polynomials."""

NEAREST = 6
MOST = {"train": 30_000, "validation": 8_000, "test": 40_000}


class NeighbourhoodDataModule(Stream):
    """Streams a particle of the data beside one of the model, half of whose replicas train."""

    def __init__(
        self, data: SplitFrames, replicas: list[list[Frame]], seed: int, device: torch.device
    ) -> None:
        super().__init__(data.splits, seed, device)
        kinds, rng = data.frames.kinds, np.random.default_rng(seed)
        self.scale = data.frames.sites_per_particle ** (1 / data.frames.dim)
        early = [frame for replica in replicas[::2] for frame in replica]
        own = {"train": early[len(early) // 5 :], "validation": early[: len(early) // 5]}
        own["test"] = [frame for replica in replicas[1::2] for frame in replica]
        self.rows: dict[str, list[tuple[Tensor, Tensor]]] = {}
        for name, most in MOST.items():
            kept = most / sum(map(len, own[name]))
            groups = np.unique(data.splits.group[data.members(name)])
            model = [
                (frame, centres, np.full(len(centres), groups[i * len(groups) // len(own[name])]))
                for i, frame in enumerate(own[name])
                for centres in [np.flatnonzero(rng.random(len(frame)) < kept)]
            ]
            self.rows[name] = [
                self._rows(each, kinds) for each in (data.particles(name, most=most), model)
            ]
        self.validation_size = len(self.rows["validation"][0][0])

    def _rows(
        self, particles: Iterable[tuple[Frame, np.ndarray, np.ndarray]], kinds: int
    ) -> tuple[Tensor, Tensor]:
        features, groups = [], []
        for frame, centres, group in particles:
            # Among molecules the neighbourhood is that of a site, in the spacing of the sites.
            starts, index, vectors = neighbours(frame, REACH / self.scale, centres)
            vectors = vectors * np.float32(self.scale)
            features.append(
                _describe(frame.species[centres], starts, frame.species[index], vectors, kinds)
            )
            groups.append(group)
        first, second = (
            torch.as_tensor(np.concatenate(each), device=self.device) for each in (features, groups)
        )
        return first, second

    def draw(self, split: str, size: int, index: int) -> Batch:
        random = random_integers(derive_seed(self.seed, split, index), 2, size, self.device)
        if split == "test":
            random = torch.arange(index * size, (index + 1) * size, device=self.device).expand(
                2, -1
            )
        chosen = [
            [each[turn % len(each)] for each in rows]
            for rows, turn in zip(self.rows[split], random, strict=True)
        ]
        features, group = (torch.stack(each, 1) for each in zip(*chosen, strict=True))
        ones = torch.ones(size, device=self.device)
        return {"features": features, "group": group, "log_chance": 0 * group, "trials": ones}


class NeighbourhoodCritic(nn.Module):
    mean: Tensor
    scale: Tensor

    def __init__(self, sample: Tensor, width: int = 32) -> None:
        super().__init__()
        self.register_buffer("mean", sample.mean(0), persistent=False)
        self.register_buffer("scale", 1 / (sample.std(0) + 0.05), persistent=False)
        self.first, self.last = nn.Linear(sample.shape[1], width), nn.Linear(width, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, batch: Batch) -> Tensor:
        hidden = self.first((batch["features"] - self.mean) * self.scale)
        return self.last(nn.functional.silu(hidden)).squeeze(-1).float()


def audit(
    data: SplitFrames,
    samples: Samples,
    settings: Settings,
    seed: int,
    workspace: Workspace,
) -> Measurement:
    """The divergence of the data's neighbourhoods from the model's, on held-out frames."""
    stream = NeighbourhoodDataModule(data, samples.replicas, seed, choose_device(settings.device))
    training = Chain(steps=settings.surrogate.audit_steps, batch_size=512)
    sample = stream.rows["train"][0][0]

    def measure(module: ContrastModule, split: str, effort: float) -> Measurement:
        count = math.ceil(max(len(rows[0]) for rows in stream.rows[split]) * effort / 4096)
        batches = (stream.draw(split, 4096, index) for index in range(count))
        return measure_contrast(module, batches, stream.validation, data.splits.groups)

    stage = Stage(
        "audit",
        lambda: ContrastModule(NeighbourhoodCritic(sample), training, training.steps),
        stream,
        measure,
        reuse=training.steps * training.batch_size / len(sample),
    )
    with torch_state(settings.threads):
        return run_stage(stage, settings, workspace)[0]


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
                c = (
                    units[j, 0] * units[k, 0]
                    + units[j, 1] * units[k, 1]
                    + units[j, 2] * units[k, 2]
                )
                before, legendre = 1.0, c
                for order in range(1, ORDERS + 1):
                    row[column + order - 1] += legendre
                    after = ((2 * order + 1) * c * legendre - order * before) / (order + 1)
                    before, legendre = legendre, after
    return rows

"""For the particle chain: the nearest particles behind each real particle and each probe point."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import cKDTree

from mice.errors import InputError
from mice.estimate import Findings
from mice.lattice.symmetry import Symmetries, symmetry_names
from mice.particles.frames import number_density, particle_memory
from mice.settings import Split
from mice.snapshots import Particles
from mice.statistics.memory import Memory
from mice.statistics.splits import FEW, Splits, make_splits
from mice.training.stream import Batch, Stream, derive_seed, random_integers

NEIGHBOURS = {2: 8, 3: 14}
"""How many particles describe a point. The half-ball behind it holds as many on average."""

SAMPLES = {"train": 400_000, "validation": 30_000, "test": 350_000}
"""The most real particles in each split. There are as many probe points."""


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """For each split, pairs of one real particle and one probe point from the same frame.

    Attributes:
        vectors: Shape (pairs, 2, neighbours, dim), nearest first, in units of the search radius.
            A missing neighbour is a zero vector.
        group: Shape (pairs,).
    """

    vectors: dict[str, np.ndarray]
    group: dict[str, np.ndarray]
    splits: Splits


class PointStream(Stream):
    """Streams the neighbourhoods of real particles and of probe points, in pairs."""

    def __init__(self, found: Neighbourhoods, seed: int, device: torch.device) -> None:
        super().__init__(found.splits, seed, device)
        self.vectors = {k: torch.as_tensor(v, device=device) for k, v in found.vectors.items()}
        self.validation_size = len(found.vectors["validation"])
        self.groups = {k: torch.as_tensor(v, device=device) for k, v in found.group.items()}

    def draw(self, split: str, size: int, index: int) -> Batch:
        if split == "train":
            rows = random_integers(derive_seed(self.seed, index), 1, size, self.device)[0]
        else:
            rows = torch.arange(index * size, (index + 1) * size, device=self.device)
        return {"vectors": self.vectors[split][rows % len(self.vectors[split])]}


def gather_neighbourhoods(
    particles: Particles, split: Split, seed: int, findings: Findings
) -> Neighbourhoods:
    box, periodic, frames = particles.box, np.array(particles.periodic), len(particles)
    dim, count = len(box), NEIGHBOURS[len(box)]
    half_ball = math.pi / 2 if dim == 2 else 2 * math.pi / 3
    radius = (count / half_ball / number_density(particles)) ** (1 / dim)
    if box.min() < 2.05 * radius:
        raise InputError(
            f"The box is too small for the chain: each side must be at least {2.05 * radius:.3g}."
        )
    # Near an open edge the neighbourhood is cut off, so such points are not used.
    low, high = np.where(periodic, 0, radius), np.where(periodic, box, box - radius)

    slabs = 1 if frames >= FEW else FEW
    family = np.arange(frames) if slabs == 1 else np.arange(slabs)
    memory = particle_memory(particles) if slabs == 1 else Memory()
    size = 30 * sum(map(len, particles.positions))
    splits = make_splits(family, memory, frames, size, split, findings)
    moves = Symmetries.generate(symmetry_names(particles.symmetries), [1] * dim, [True] * dim).moves
    rng = np.random.default_rng(seed)

    vectors, group = {}, {}
    for name, most in SAMPLES.items():
        members = getattr(splits, name)
        chosen = members if slabs == 1 else range(frames)
        total = sum(len(particles.positions[i]) for i in chosen) * (
            1 if slabs == 1 else len(members) / slabs
        )
        copies = min(len(moves) if name == "train" else min(len(moves), 2), most / max(total, 1))
        found = []
        for index in chosen:
            frame = particles.positions[index]
            slab = ((frame[:, 0] - low[0]) / (high[0] - low[0]) * slabs).astype(int)
            usable = np.all((frame >= low) & (frame < high), axis=1)
            usable = np.flatnonzero(usable & (np.isin(slab, members) if slabs > 1 else True))
            turn = np.arange(math.ceil(copies * len(usable)))
            if not len(turn):
                continue
            real = rng.permutation(usable)[turn % len(usable)]
            probes = rng.random((len(real), dim))
            probes[:, 0] = (probes[:, 0] + slab[real]) / slabs
            points = np.stack([frame[real], low + probes * (high - low)], axis=1).reshape(-1, dim)
            move = np.repeat((turn // len(usable) + real) % len(moves), 2)
            around = _around(frame, points, np.where(periodic, box, 2 * box), radius, 2 * count)
            behind = _behind(around, np.array(moves)[move], count)
            piece = slab[real] if slabs > 1 else np.full(len(real), index)
            found.append((behind.reshape(len(real), 2, count, dim), splits.group[piece]))
        if sum(len(each) for each, _ in found) < 10:
            raise InputError("Too little data: too few particles lie clear of the open edges.")
        order = rng.permutation(sum(len(each) for each, _ in found))
        vectors[name], group[name] = (
            np.concatenate(part)[order] for part in zip(*found, strict=True)
        )
    return Neighbourhoods(vectors, group, splits)


def _around(
    frame: np.ndarray, points: np.ndarray, period: np.ndarray, radius: float, expected: int
) -> np.ndarray:
    """Vectors to all particles within the radius, nearest first, padded with zeros.

    It must be all of them: were the list cut short, particles ahead would show in it.
    """
    tree, count = cKDTree(frame, boxsize=period), int(1.5 * expected)
    while True:
        distance, index = tree.query(points, count, distance_upper_bound=radius, workers=2)
        if np.isinf(distance[:, -1]).all() or count > 16 * expected:
            break
        count *= 2
    exists = np.isfinite(distance)
    vectors = (frame[np.where(exists, index, 0)] - points[:, None]).astype(np.float32)
    period = period.astype(np.float32)
    vectors -= period * np.round(vectors / period)
    return vectors * (exists / np.float32(radius))[..., None].astype(np.float32)


def _behind(vectors: np.ndarray, moves: np.ndarray, count: int) -> np.ndarray:
    """Turn each neighbourhood by its move, and keep the nearest particles behind the point."""
    axes, signs = moves[:, 0], (1 - 2 * moves[:, 1]).astype(np.float32)
    rows = np.arange(len(vectors))
    ahead = vectors[rows, :, axes[:, 0]] * signs[:, :1] >= 0
    nearest = np.argsort(ahead, axis=1, kind="stable")[:, :count]
    kept = vectors[rows[:, None], nearest] * ~np.take_along_axis(ahead, nearest, 1)[..., None]
    return np.take_along_axis(kept, axes[:, None], 2) * signs[:, None]

"""The fluid chain's data module: real particles and probe points, with the slabs behind them."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from mice.chain.fluid.slabs import CORE_BINS, CORE_REACH, Slab, describe_pairs
from mice.errors import InputError
from mice.kernels import stream
from mice.particles.neighbours import grid_of, neighbours
from mice.particles.splits import SplitFrames
from mice.particles.structure import ideal_counts, pair_counts
from mice.statistics.splits import FEW
from mice.threads import derive_seed, generators, prefetched
from mice.training.stream import Batch, Stream

SIZES = {2: (4.5, 2.2, 1), 3: (3.6, 1.8, 6)}
"""The slab's radius and depth, in spacings, and its highest angular moment."""

GOLDEN = (math.sqrt(5) - 1) / 2
RUN = 64  # Rows in a batch that come from one part of data.


class SlabDataModule(Stream):
    """Every sample is new. The slabs are found on the host, while the network works."""

    validation_size = 16384

    def __init__(
        self, data: SplitFrames, seed: int, device: torch.device, threads: int | str = 1
    ) -> None:
        super().__init__(data.splits, seed, device)
        self.data, self.threads, frames = data, threads, data.frames
        self.slab = _slab(data)
        self.grids = [grid_of(frame, self.slab.radius) for frame in frames]
        self.parts = {name: self._parts(name) for name in self.members}

    def _parts(self, split: str) -> list[tuple[Any, ...]]:
        """For each frame, or slab of one: the particles clear of open edges, region and group."""
        frames, by_slab, parts = self.data.frames, self.data.by_slab, []
        used = np.arange(3) < frames.dim
        for member in getattr(self.splits, split):
            for index in range(len(frames)) if by_slab else [member]:
                frame = frames[index]
                margin = np.where(frame.periodic, 0, self.slab.radius / frame.widths)
                corner, sides = np.where(used, [margin, 1 - 2 * margin], 0)
                if by_slab:
                    corner[0], sides[0] = corner[0] + sides[0] * member / FEW, sides[0] / FEW
                inside = (frame.fractions - corner)[:, : frames.dim]
                centres = np.flatnonzero(np.all((inside >= 0) & (inside < sides[: frames.dim]), 1))
                if len(centres):
                    region = frame.cell, corner, sides
                    parts.append((index, centres, region, self.splits.group[member]))
        if sum(len(part[1]) for part in parts) < 10:
            raise InputError("Too little data: too few particles lie clear of the open edges.")
        return parts

    def particles(self, split: str) -> int:
        return sum(len(part[1]) for part in self.parts[split])

    def draws(self, split: str, indices: range) -> Iterator[Batch]:
        return prefetched(partial(self.draw, split, self.batch_size), indices, self.threads)

    def draw(self, split: str, size: int, index: int) -> Batch:
        parts, runs = self.parts[split], math.ceil(size / RUN)
        streams = [*map(stream, generators(derive_seed(self.seed, split, index), runs))]
        features = np.zeros((size, 2, sum(self.slab.sizes)), np.float32)
        species, group = np.empty((2, size, 2), np.int64)
        log_chance, trials = np.empty((size, 2), np.float32), np.empty(size, np.float32)
        # A part is drawn as often as it has particles, in an even spread.
        ends = np.cumsum([len(part[1]) for part in parts])
        chosen = np.searchsorted(ends, (index * runs + np.arange(runs)) * GOLDEN % 1 * ends[-1])
        arrays: dict[str, np.ndarray] = {"features": features, "species": species}
        arrays |= {"log_chance": log_chance, "trials": trials}
        for run in range(runs):
            rows = slice(run * RUN, (run + 1) * RUN)
            frame, centres, region, group[rows] = parts[chosen[run]]
            out, kinds = tuple(a[rows] for a in arrays.values()), self.data.frames[frame].species
            describe_pairs(self.slab, self.grids[frame], kinds, centres, region, streams[run], out)
        arrays["group"] = group
        return {name: torch.from_numpy(each).to(self.device) for name, each in arrays.items()}


def _slab(data: SplitFrames) -> Slab:
    """It shrinks in a small box, where it must not reach round to what lies ahead."""
    frames = data.frames
    radius, depth, orders = SIZES[frames.dim]
    rooms = [frame.widths / np.where(frame.periodic, 2.05, 3.3) for frame in frames]
    room = float(np.array(rooms)[:, : frames.dim].min())
    if room < 1.5:
        need = "it must be over three particles wide, or five if open"
        raise InputError(f"The box is too small for the chain: {need}.")
    sample = [(frame, centres) for frame, centres, _ in data.particles("train", most=100_000)]
    edges = np.linspace(0, CORE_REACH, CORE_BINS + 1)
    counts = pair_counts(sample, frames.kinds, edges)
    ideal = ideal_counts(frames.shares, frames.dim, edges)
    chance = np.maximum.accumulate(counts / ideal, axis=-1).clip(max=1)
    chance /= chance[..., -1:].clip(min=1e-9)
    closest = np.full((frames.kinds,) * 2, CORE_REACH)
    for frame, centres in sample:
        found = neighbours(frame, CORE_REACH, centres)
        pairs = frame.species[centres][found.centre], frame.species[found.others]
        np.minimum.at(closest, pairs, found.distances)
    closest = np.minimum(closest, closest.T) * (1 - 1e-4)
    return Slab(frames.dim, min(radius, room), min(depth, room), orders, closest, chance)

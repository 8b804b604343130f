"""The fluid chain's data module: real particles and probe points, with the slabs behind them."""

import math
from typing import Any

import numpy as np
import torch

from mice.chain.fluid.slabs import CORE_BINS, CORE_REACH, Slab, describe_pairs
from mice.errors import InputError
from mice.frame import Frame
from mice.kernels import stream
from mice.particles.neighbours import grid_of, neighbours
from mice.particles.splits import SplitFrames
from mice.particles.structure import ideal_counts, pair_counts
from mice.seeds import derive_seed
from mice.statistics.splits import FEW
from mice.threads import generators, in_threads
from mice.training.stream import Batch, Stream

SIZES = {2: (4.5, 2.2, 1), 3: (3.6, 1.8, 6)}
"""The slab's radius and depth, in spacings, and its highest angular moment."""

GOLDEN = (math.sqrt(5) - 1) / 2

RUN = 64
"""Rows in a batch that come from one part of data."""


class SlabDataModule(Stream):
    """Every sample is new. The slabs are found on the host, and then sent to the device."""

    validation_size = 16384

    def __init__(
        self, data: SplitFrames, seed: int, device: torch.device, threads: int | str = 1
    ) -> None:
        super().__init__(data.splits, seed, device)
        self.data, self.threads, frames = data, threads, data.frames
        self.slab = _slab(data)
        self.grids = [
            grid_of(frame, math.hypot(self.slab.radius, self.slab.depth)) for frame in frames
        ]
        self.parts = {name: self._parts(name) for name in ("train", "validation", "test")}

    def _parts(self, split: str) -> list[tuple[Any, ...]]:
        """For each frame, or slab of one: the particles clear of open edges, region and group."""
        frames, by_slab, parts = self.data.frames, self.data.by_slab, []
        for member in getattr(self.splits, split):
            for index in range(len(frames)) if by_slab else [member]:
                frame = frames[index]
                margin = np.where(frame.periodic, 0, self.slab.radius / frame.widths)
                corner, sides = (
                    np.where(np.arange(3) < frames.dim, x, 0) for x in (margin, 1 - 2 * margin)
                )
                if by_slab:
                    corner[0], sides[0] = corner[0] + sides[0] * member / FEW, sides[0] / FEW
                inside = (frame.fractions - corner)[:, : frames.dim]
                centres = np.flatnonzero(np.all((inside >= 0) & (inside < sides[: frames.dim]), 1))
                if len(centres):
                    parts.append(
                        (index, centres, (frame.cell, corner, sides), self.splits.group[member])
                    )
        if sum(len(part[1]) for part in parts) < 10:
            raise InputError("Too little data: too few particles lie clear of the open edges.")
        return parts

    def particles(self, split: str) -> int:
        return sum(len(part[1]) for part in self.parts[split])

    def draw(self, split: str, size: int, index: int) -> Batch:
        parts, runs = self.parts[split], math.ceil(size / RUN)
        streams = [*map(stream, generators(derive_seed(self.seed, split, index), runs))]
        features = np.zeros((size, 2, sum(self.slab.sizes)), np.float32)
        species, group = np.empty((2, size, 2), np.int64)
        log_chance, trials = np.empty((size, 2), np.float32), np.empty(size, np.float32)
        # A part is drawn as often as it has particles, in an even spread.
        ends = np.cumsum([len(part[1]) for part in parts])
        chosen = np.searchsorted(ends, (index * runs + np.arange(runs)) * GOLDEN % 1 * ends[-1])

        def fill(run: int) -> None:
            rows = slice(run * RUN, (run + 1) * RUN)
            frame, centres, region, group[rows] = parts[chosen[run]]
            out = features[rows], species[rows], log_chance[rows], trials[rows]
            kinds = self.data.frames[frame].species
            describe_pairs(self.slab, self.grids[frame], kinds, centres, region, streams[run], out)

        in_threads(fill, range(runs), self.threads)
        arrays = {
            "features": features,
            "species": species,
            "log_chance": log_chance,
            "trials": trials,
            "group": group,
        }
        return {name: torch.from_numpy(each).to(self.device) for name, each in arrays.items()}


def _slab(data: SplitFrames) -> Slab:
    """It shrinks in a small box, where it must not reach round to what lies ahead."""
    frames = data.frames
    radius, depth, orders = SIZES[frames.dim]
    room = min(_room(frame, frames.dim) for frame in frames)
    if room < 1.5:
        raise InputError(
            "The box is too small for the chain: it must be over three particles wide, "
            "or five if open."
        )
    sample = [(frame, centres) for frame, centres, _ in data.particles("train", most=100_000)]
    edges = np.linspace(0, CORE_REACH, CORE_BINS + 1)
    counts = pair_counts(sample, frames.kinds, edges)
    ideal = ideal_counts(frames.shares, frames.dim, edges)
    chance = np.maximum.accumulate(counts / ideal, axis=-1).clip(max=1)
    chance /= chance[..., -1:].clip(min=1e-9)
    closest = np.full((frames.kinds,) * 2, CORE_REACH)
    for frame, centres in sample:
        found = neighbours(frame, CORE_REACH, centres)
        np.minimum.at(
            closest,
            (frame.species[centres][found.centre], frame.species[found.others]),
            found.distances,
        )
    closest = np.minimum(closest, closest.T) * (1 - 1e-4)
    return Slab(frames.dim, min(radius, room), min(depth, room), orders, closest, chance)


def _room(frame: Frame, dim: int) -> float:
    return float((frame.widths / np.where(frame.periodic, 2.05, 3.3))[:dim].min())

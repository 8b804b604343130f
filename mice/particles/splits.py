"""Particles shared among the splits: by frame or, if the frames are few, by slab."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mice.findings import Findings
from mice.frame import Frame
from mice.particles.bodies import bodies_of, centres_of
from mice.particles.checking import SITES_PER_PARTICLE
from mice.particles.frames import Frames
from mice.particles.neighbours import neighbours
from mice.settings import Split
from mice.statistics.correlation import TimeCorrelation, time_correlation
from mice.statistics.splits import FEW, Splits, make_splits


@dataclass(frozen=True, eq=False)
class SplitFrames:
    """What is split is the frames, or FEW slabs across the first axis in all frames."""

    frames: Frames
    splits: Splits

    @property
    def by_slab(self) -> bool:
        return len(self.frames) < FEW

    def members(self, *names: str) -> np.ndarray:
        return np.unique(np.concatenate([getattr(self.splits, name) for name in names]))

    def particles(
        self, *names: str, most: float = np.inf
    ) -> Iterator[tuple[Frame, np.ndarray, np.ndarray]]:
        """Each frame with particles in these splits, their indices, and their groups.

        To stay near `most` particles, frames are skipped, and then cut to a compact part. Molecules
        count as their sites, and are never cut.
        """
        members = self.members(*names)
        chosen = np.arange(len(self.frames)) if self.by_slab else members
        size = len(self.frames[0]) * (len(members) / FEW if self.by_slab else 1)
        count = int(np.clip(most / size, min(len(chosen), FEW), len(chosen)))
        for index in chosen[np.linspace(0, len(chosen) - 1, count).round().astype(int)]:
            frame = self.frames[index]
            fractions = centres_of(frame).fractions[bodies_of(frame)] % 1
            slab = (fractions[:, 0] * FEW).astype(int) % FEW
            part = slab if self.by_slab else np.full(len(frame), index)
            kept = np.isin(part, members) & (fractions[:, 1] < 1.2 * most / count / size)
            if kept.any():
                yield frame, np.flatnonzero(kept), self.splits.group[part[kept]]


def split_frames(frames: Frames, split: Split, findings: Findings) -> SplitFrames:
    few, size = len(frames) < FEW, SITES_PER_PARTICLE * sum(map(len, frames))
    correlation = (
        TimeCorrelation()
        if few
        else time_correlation(np.array([_order(frame) for frame in frames]), [])
    )
    family = np.arange(FEW if few else len(frames))
    return SplitFrames(frames, make_splits(family, correlation, len(frames), size, split, findings))


def _order(frame: Frame) -> float:
    """A stand-in for the energy: how much the first shell of neighbours stands out."""
    centres = np.arange(0, len(frame), 1 + len(frame) // 3000)
    r = neighbours(frame, 1.6, centres).distances
    return float(np.sum(np.cos(2 * np.pi * r) * (1.6 - r)) / len(centres))

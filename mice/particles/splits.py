"""Which particles serve for what: an unsettled start is left out, and the rest is shared among
the splits, by frame or, if the frames are few, by slab.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from mice.findings import Findings
from mice.frame import Frame
from mice.particles.bodies import bodies_of, centres_of
from mice.particles.checking import SITES_PER_PARTICLE
from mice.particles.frames import Frames
from mice.particles.neighbours import neighbours
from mice.particles.structure import sampled_neighbours, shell_order
from mice.settings import Split
from mice.statistics.series import autocorrelation_time, time_correlation
from mice.statistics.splits import FEW, Splits, make_splits

FEWEST, MOST_FRAMES, CENTRES = 10, 400, 1500
LATEST = 0.4  # A run that settles after this share of its frames has not settled.
SIGNIFICANT = 5.0

Part = tuple[Frame, np.ndarray, np.ndarray]  # A frame, some of its sites, and their groups.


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

    def particles(self, *names: str, most: float = np.inf) -> Iterator[Part]:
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
    shells = (sampled_neighbours(frame, 1.6, 3000) for frame in ([] if few else frames))
    correlation = time_correlation(np.array([*map(shell_order, shells)]), [])
    family = np.arange(FEW if few else len(frames))
    return SplitFrames(frames, make_splits(family, correlation, len(frames), size, split, findings))


def unsettled_share(frames: Frames) -> float:
    """The share of the run, from its start, that is unlike the rest.

    It goes by stand-ins for the energy: the crowding of the closest pairs, the order in the first
    shell, and the density.
    """
    # Programs dump the perfect lattice that they start from, whose distances take few values.
    ends = (neighbours(f, 1.6, np.arange(min(len(f), 200))) for f in (frames[0], frames[-1]))
    first, last = (len(np.unique(each.distances.round(3))) for each in ends)
    perfect = (first < last / 8) / len(frames)
    if len(frames) < FEWEST:
        return perfect
    some, rows = frames.spread(MOST_FRAMES), []
    found = [sampled_neighbours(frame, 1.6, CENTRES) for frame in some]
    if not len(found[-1].distances):
        return 0.0
    close = np.quantile(found[-1].distances, 0.05)
    for frame, each in zip(some, found, strict=True):
        crowding = np.minimum(close / np.maximum(each.distances, 1e-9), 1.2) ** 12
        density = len(frame) / np.linalg.det(frame.cell)
        rows.append([crowding.sum() / (len(each.starts) - 1), shell_order(each), density])
    return max(perfect, max(map(settling_time, np.transpose(rows))) / len(some))


def settling_time(series: np.ndarray) -> int:
    """The start that gives the rest's mean its least error, as in White's rule (1997), if what
    comes before differs from that mean far beyond the noise."""
    count = len(series)
    if np.ptp(series) <= 1e-6 * np.abs(series).max():
        return 0
    start = int(np.argmin([series[t:].var() / (count - t) for t in range(2 * count // 3)]))
    if not 0 < start <= LATEST * count:
        return 0
    rest = series[start:]
    time = 2 * autocorrelation_time(rest)
    # A start may overshoot and come back, so each of its leading stretches is tried.
    lengths = np.arange(1, start + 1)
    changes = np.cumsum(series[:start] - rest.mean()) / lengths
    noise = rest.std(ddof=1) * np.sqrt(np.minimum(time / lengths, 1) + time / len(rest))
    least = -stdtrit(max(len(rest) / time - 1, 3), ndtr(-SIGNIFICANT))
    return start if np.any(np.abs(changes) > least * noise) else 0

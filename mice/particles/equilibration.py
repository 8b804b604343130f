"""Where a run has settled, so that the frames before can be left out."""

import numpy as np
from scipy.special import ndtr, stdtrit

from mice.particles.frames import Frames
from mice.particles.neighbours import neighbours
from mice.statistics.series import autocorrelation_time

FEWEST, MOST_FRAMES, CENTRES = 10, 400, 1500

LATEST = 0.4
"""A run that settles after this share of its frames has not settled."""

SIGNIFICANT = 5.0


def unsettled_share(frames: Frames) -> float:
    """The share of the run, from its start, that is unlike the rest.

    It goes by stand-ins for the energy: the crowding of the closest pairs, the order in the first
    shell, and the density.
    """
    # Programs dump the perfect lattice that they start from, whose distances take few values.
    ends = (
        neighbours(f, 1.6, np.arange(min(len(f), 200))).distances for f in (frames[0], frames[-1])
    )
    first, last = (len(np.unique(each.round(3))) for each in ends)
    perfect = (first < last / 8) / len(frames)
    if len(frames) < FEWEST:
        return perfect
    some, rows = frames.spread(MOST_FRAMES), []
    found = [neighbours(f, 1.6, np.arange(0, len(f), 1 + len(f) // CENTRES)) for f in some]
    if not len(found[-1].distances):
        return 0.0
    close = np.quantile(found[-1].distances, 0.05)
    for frame, each in zip(some, found, strict=True):
        r, count = each.distances, len(each.starts) - 1
        crowding = np.minimum(close / np.maximum(r, 1e-9), 1.2) ** 12
        order = np.cos(2 * np.pi * r) * (1.6 - r)
        rows.append(
            [crowding.sum() / count, order.sum() / count, len(frame) / np.linalg.det(frame.cell)]
        )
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

"""Correlations between stored entries of any kind, from which a file's layout can be told."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

_SAMPLE = 1 << 19
_SIGMAS = 5


class Correlation(NamedTuple):
    """A correlation coefficient and its standard error."""

    value: float
    error: float

    @property
    def present(self) -> bool:
        return abs(self.value) > max(_SIGMAS * self.error, 0.01)

    def resembles(self, other: "Correlation") -> bool:
        """Whether both are present and nearly equal, as along two axes of one lattice."""
        # Near 1 it is the distance from 1 that tells two correlations apart.
        size = max(abs(self.value), abs(other.value))
        slack = 0.25 * min(size, 1 - size) + 3 * np.hypot(self.error, other.error)
        return self.present and other.present and abs(self.value - other.value) < slack


def features(values: np.ndarray) -> np.ndarray:
    """Centred features of unit total variance, on a new last axis.

    A value's rank suits reals; that rank on a circle suits angles and unordered states.
    """
    if values.dtype.names:  # One component stands for a vector.
        values = values[values.dtype.names[0]]
    distinct, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    filled = distinct == distinct  # An empty place, which is NaN, correlates with nothing.
    counts = counts * filled
    total = max(1, counts.sum())
    rank = (np.cumsum(counts) - counts / 2) / total
    table = np.stack([np.cos(2 * np.pi * rank), np.sin(2 * np.pi * rank), 3 * rank], axis=-1)
    table = (table - counts @ table / total) * filled[:, None]
    table /= max(np.sqrt(counts @ (table**2).sum(1) / values.size), 1e-12)
    return table.astype(np.float32)[index.reshape(values.shape)]


def _mean(products: np.ndarray) -> Correlation:
    if products.size < 2:
        return Correlation(0.0, 1.0)
    return Correlation(float(products.mean()), float(products.std() / np.sqrt(products.size)))


def adjacent(values: np.ndarray) -> list[Correlation]:
    """The correlation of adjacent entries along each axis, in a corner of a large array."""
    while values.size > _SAMPLE:
        axis = int(np.argmax(values.shape))
        values = values[(slice(None),) * axis + (slice(values.shape[axis] // 2),)]
    sample = features(values)
    moved = (np.moveaxis(sample, axis, 0) for axis in range(values.ndim))
    return [_mean((each[1:] * each[:-1]).sum(-1)) for each in moved]


def bond_energies(snapshots: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """How alike adjacent sites are, in each of the picked snapshots."""
    side = max(4, int((4 * _SAMPLE / len(picks)) ** (1 / (snapshots.ndim - 1))))
    sample = features(snapshots[(slice(None), *[slice(side)] * (snapshots.ndim - 1))][picks])
    along = (np.moveaxis(sample, axis, 1) for axis in range(1, snapshots.ndim))
    return np.sum([(a[:, 1:] * a[:, :-1]).reshape(len(picks), -1).sum(1) for a in along], axis=0)


def rows_differ(table: np.ndarray) -> bool:
    """Whether long rows have unlike means, or move together, as the records of units do."""
    table = table[:64]
    sample = features(table[:, : _SAMPLE // len(table) // 32 * 32][:, : table.shape[1] // 32 * 32])
    blocks = sample.reshape(len(table), 32, -1, 3).swapaxes(0, 1)
    means = blocks[..., 2].mean(-1)
    centred = (blocks - sample.mean(1)[:, None]).reshape(32, len(table), -1)
    pairs = (centred @ centred.mT)[:, *np.triu_indices(len(table), 1)]
    # Each row of these is one stretch of the table, which gives the errors.
    signs = means - means.mean(1, keepdims=True), pairs
    scores = (32 * each.mean(0) ** 2 / (each.var(0, ddof=1) + 1e-12) for each in signs)
    return any(each.mean() > 3 + 20 / len(each) for each in scores)


def restart_height(table: np.ndarray) -> int | None:
    """The number of rows after which adjacent rows stop correlating, as in stacked grids."""
    count, width = table.shape
    sample = features(table[: max(4, _SAMPLE // width)])
    bonds = (sample[1:] * sample[:-1]).sum(-1).mean(1)
    scores = {}
    for height in range(2, min(len(sample) // 2, 8 * width) + 1):
        if count % height == 0:
            at_end = np.arange(1, len(sample)) % height == 0
            ends, rest = bonds[at_end], bonds[~at_end]
            error = bonds.std() * np.sqrt(1 / len(ends) + 1 / len(rest)) + 1e-9
            scores[height] = abs(ends.mean() - rest.mean()) / error
    # Multiples of the height show the same gap on less evidence, and its divisors a smaller gap.
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > _SIGMAS else None


class RowCorrelations:
    """The correlation at every lag along the rows of a table."""

    def __init__(self, table: np.ndarray) -> None:
        self._table, self.width = table, table.shape[1]
        step = -(-len(table) // max(16, _SAMPLE // self.width))
        sample = features(table[::step, : _SAMPLE // 4])
        rows, length = sample.shape[:2]
        power = (np.abs(np.fft.rfft(sample, 2 * length, axis=1)) ** 2).sum(-1)
        by_row = np.fft.irfft(power)[:, :length] / np.arange(length, 0, -1)
        # Rows are a time series, so errors come from groups of consecutive ones.
        self._groups = np.array([g.mean(0) for g in np.array_split(by_row, min(rows, 32))])
        self._bonds = (sample[:, 1:] * sample[:, :-1]).sum(-1)
        self._floor = 1 / np.sqrt(rows * length)
        # A pattern that every row shares is one sample, however many rows repeat it.
        shared = max(0.0, float((sample.mean(0).var(0)).sum()) - 1 / rows)
        self._shared_error = shared / np.sqrt(length)
        self.mean = self._groups.mean(0)

    @cached_property
    def _whole_rows(self) -> np.ndarray:
        return features(self._table[:: max(1, self._table.size // _SAMPLE)])

    def products(self, pairs: np.ndarray) -> np.ndarray:
        """Of the features in these pairs of columns, as (rows, pairs), for a sample of both."""
        first, second = pairs[:, :: max(1, pairs.shape[1] * len(self._whole_rows) // _SAMPLE)]
        return (self._whole_rows[:, first] * self._whole_rows[:, second]).sum(-1)

    def turns_back(self) -> bool:
        """Whether some sites three apart are neighbours, as on a curve and not on a plain chain."""
        start = self._table[:, :4096]
        sample = features(start[:: max(1, start.size // _SAMPLE)])
        if min(sample.shape[:2]) < 16:
            return False
        near, third = ((sample[:, lag:] * sample[:, :-lag]).sum(-1) for lag in (1, 3))
        # A snapshot's own order raises all its pairs alike.
        near, third = (each - each.mean(1, keepdims=True) for each in (near, third))
        uneven, scatter = (x.mean(0).var() / max(x.var() / len(x), 1e-12) for x in (near, third))
        return bool(scatter > 3 * max(uneven, 1))

    def stronger(self, first: int, second: int) -> bool:
        """Whether the correlation at one lag is plainly stronger than at another."""
        if max(first, second) >= len(self.mean):
            return False
        signs = np.sign(self.mean[[first, second]])
        gaps = self._groups[:, [first, second]] @ (signs * [1, -1])
        error = gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) >= 12 else 1.5 * self._floor
        return bool(gaps.mean() > _SIGMAS * np.hypot(error, self._shared_error) + 1e-5)

    def peaks(self) -> list[int]:
        """The lags at which the correlation recovers, as it does a lattice row further on."""
        size = np.abs(self.mean[: self.width // 2 + 1])
        if len(size) < 5:
            return []
        least = 0.2 * (size[1:].max() - size[1:].min())
        high = np.flatnonzero(size >= size[1:].min() + least)
        found = []
        for lag in high[high >= 4][:4096].tolist():
            start = (lag + 1) // 2 if lag > 5 else 2
            rival = start + int(np.argmax(size[start : lag - 1]))
            if self.stronger(lag, rival) and size[lag] - size[start : lag - 1].min() > least:
                found.append(lag)
        return found

    def recovers(self) -> bool:
        """Whether the correlation seems to recover at a divisor of the width, however faintly."""
        size = np.abs(self.mean)
        lags = np.arange(4, min(len(size), self.width // 2 + 1))
        lags = lags[self.width % lags == 0]
        rise = size[lags] - size[lags // 2]
        return bool(size[1] > 0.1 and ((size[lags] > 0.6 * size[1]) & (rise > 0.02)).any())

    def isotropic(self, lag: int) -> bool:
        """Whether sites this far apart correlate as adjacent ones do, and those between do not."""
        if not 4 <= lag < len(self.mean):
            return False
        near, far, between = self.mean[[1, lag, lag // 2]]
        distinct = self.stronger(lag, lag // 2) or self.stronger(lag // 2, lag)
        # One adjacent pair in `lag` straddles two lattice rows, which dilutes `near`.
        alike = abs(far - near) < 0.25 * abs(far - between) + abs(far) / lag
        # Diagonal neighbours pass for adjacent ones too, unless they are compared with them.
        beside = (lag - 1, lag + 1)
        outdone = any(self.stronger(each, lag) and self.mean[each] * far > 0 for each in beside)
        return distinct and alike and not outdone

    def breaks_every(self, lag: int, share: float = 0.0) -> bool:
        """Whether neighbours correlate otherwise at each multiple of `lag`, by over this share."""
        at_end = np.arange(1, self._bonds.shape[1] + 1) % lag == 0
        ends, rest = _mean(self._bonds[:, at_end]), _mean(self._bonds[:, ~at_end])
        least = max(4 * np.hypot(ends.error, rest.error), share * abs(rest.value))
        return bool(abs(ends.value - rest.value) > least)

    def clearest_break(self, longest: int) -> int | None:
        """The row length, up to `longest`, at whose multiples adjacent entries stand out most."""
        excess = self._bonds.mean(0) - self._bonds.mean()
        ends = {n: excess[n - 1 :: n] for n in range(3, min(longest, len(excess), 8192) + 1)}
        return max(ends, key=lambda lag: abs(ends[lag].sum()) / len(ends[lag]) ** 0.5, default=None)

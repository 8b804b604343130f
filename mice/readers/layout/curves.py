"""Lattices that were stored along a curve, and not row by row."""

from collections.abc import Iterator

import numpy as np

from mice.readers.layout.correlation import RowCorrelations, features
from mice.readers.spellings import show_shape
from mice.readers.stored import Stored

_SAMPLE = 1 << 19


def _curves(shape: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray]]:
    """How far along each curve every site lies."""
    from mice.baselines.hilbert import hilbert_order

    index = np.indices(shape)
    if len(set(shape)) == 1 and shape[0].bit_count() == 1:
        yield "a Hilbert curve", np.argsort(hilbert_order(shape)).reshape(shape)
        bits = [axis >> bit & 1 for bit in range(shape[0].bit_length() - 1) for axis in index[::-1]]
        yield "a Z-order curve", np.sum([each << place for place, each in enumerate(bits)], axis=0)
    snake = index[0]
    for axis, side in zip(index[1:], shape[1:], strict=True):
        snake = snake * side + np.where(snake % 2, side - 1 - axis, axis)
    yield "rows that run back and forth", snake


def _bonds(places: np.ndarray) -> np.ndarray:
    """The two columns of each pair of neighbours."""
    along = (np.moveaxis(places, axis, 0) for axis in range(places.ndim))
    return np.concatenate([np.stack([a[:-1].ravel(), a[1:].ravel()]) for a in along], axis=1)


def _sample(table: np.ndarray) -> np.ndarray:
    return features(table[:: max(1, table.size // _SAMPLE)])


def _products(sample: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    pairs = pairs[:, :: max(1, pairs.shape[1] * len(sample) // _SAMPLE)]
    return (sample[:, pairs[0]] * sample[:, pairs[1]]).sum(-1)


def unfold(stored: Stored, rows: RowCorrelations, shape: tuple[int, ...] | None) -> bool:
    """Unfold the rows, if sites that a curve would make neighbours correlate as such, though far
    apart in the row. Without a shape, a square and a cube are tried."""
    table, width = stored.values, stored.values.shape[1]
    shapes = [shape] if shape else [(round(width ** (1 / dim)),) * dim for dim in (2, 3)]
    shapes = [s for s in shapes if len(s) > 1 and min(s) >= 4 and np.prod(s) == width <= 1 << 22]
    if not shapes:
        return False
    sample = _sample(table)
    plain = (_bonds(np.arange(width).reshape(sides)) for sides in shapes)
    best, found = max(abs(_products(sample, pairs).mean()) for pairs in plain), None
    for sides in shapes:
        for name, places in _curves(sides):
            pairs = _bonds(places)
            lags = np.abs(pairs[0] - pairs[1])
            far = (lags > 2) & (lags < len(rows.mean))
            distant, strength = _products(sample, pairs[:, far]), _products(sample, pairs).mean()
            excess = (distant.mean() - rows.mean[lags[far]].mean()) * np.sign(strength)
            error = (distant - distant.mean(1, keepdims=True)).std() / np.sqrt(distant.size)
            alike = abs(distant.mean() - strength) < 0.05 * abs(strength) + 4 * error
            if alike and excess > 8 * error + 1e-4 and abs(strength) > best + 2 * error:
                best, found = abs(strength), (name, places)
    if found is None:
        return False
    stored.note("layout", f"Unfolded {show_shape(found[1].shape)} snapshots from {found[0]}.")
    stored.values = table[:, found[1]]
    return True


def doubt_chain(stored: Stored) -> None:
    """Warn of a chain that turns back on itself, so that some sites three apart are neighbours."""
    sample = _sample(stored.values[:, :4096])
    if len(sample) < 16 or sample.shape[1] < 16:
        return
    near, third = ((sample[:, lag:] * sample[:, :-lag]).sum(-1) for lag in (1, 3))
    # A snapshot's own order raises all its pairs alike.
    near, third = (each - each.mean(1, keepdims=True) for each in (near, third))
    uneven, scatter = (x.mean(0).var() / max(x.var() / len(x), 1e-12) for x in (near, third))
    if scatter > 3 * max(uneven, 1):
        stored.warn(
            "layout",
            "This is no plain chain, since sites three apart correlate more in some places than in "
            "others. Check shape=... If it is a lattice along a curve, save it row by row.",
        )

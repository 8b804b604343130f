"""The layout of a table: chains, grids, or a snapshot per row, flattened or along a curve."""

import math
from collections.abc import Iterator

import numpy as np

from mice.errors import InputError
from mice.readers.format import Stored, as_setting, show_shape
from mice.readers.layout.correlation import RowCorrelations, adjacent, restart_height, rows_differ


def _regular(sites: int) -> list[tuple[int, ...]]:
    """The square and the cube of so many sites, where there is one."""
    return [(side,) * dim for dim in (2, 3) if (side := round(sites ** (1 / dim))) ** dim == sites]


def _curves(shape: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray]]:
    """How far along each curve every site lies."""
    from mice.baselines import hilbert_order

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


def unfold(stored: Stored, rows: RowCorrelations, shape: tuple[int, ...] | None) -> bool:
    """Unfold the rows, if sites that a curve would make neighbours correlate as such, though far
    apart in the row. Without a shape, a square and a cube are tried."""
    width = rows.width
    shapes = [s for s in ([shape] if shape else _regular(width)) if len(s) > 1 and min(s) >= 4]
    if not shapes or width > 1 << 22:
        return False
    plain = (_bonds(np.arange(width).reshape(sides)) for sides in shapes)
    best, found = max(abs(rows.products(pairs).mean()) for pairs in plain), None
    for sides in shapes:
        for name, places in _curves(sides):
            pairs = _bonds(places)
            lags = np.abs(pairs[0] - pairs[1])
            far = (lags > 2) & (lags < len(rows.mean))
            distant, strength = rows.products(pairs[:, far]), rows.products(pairs).mean()
            excess = (distant.mean() - rows.mean[lags[far]].mean()) * np.sign(strength)
            error = (distant - distant.mean(1, keepdims=True)).std() / np.sqrt(distant.size)
            alike = abs(distant.mean() - strength) < 0.05 * abs(strength) + 4 * error
            if alike and excess > 8 * error + 1e-4 and abs(strength) > best + 2 * error:
                best, found = abs(strength), (name, places)
    if found is None:
        return False
    stored.note("layout", f"Unfolded {show_shape(found[1].shape)} snapshots from {found[0]}.")
    stored.values = stored.values[:, found[1]]
    return True


def flattened_shape(rows: RowCorrelations) -> tuple[int, ...] | None:
    """The lattice that was flattened into each row, if the correlations show one."""
    width, side = rows.width, math.isqrt(rows.width)
    strides: list[int] = []
    divisors = [lag for lag in rows.peaks() if width % lag == 0]
    for lag in divisors:
        if not strides or lag % strides[-1] == 0:
            # An oscillating chain has peaks too, but no break where a lattice row ends.
            # A wrong row length shares some of its breaks with the true one, which shows them all.
            ends = rows.breaks_every(lag) and (strides or rows.clearest_break(2 * lag - 1) == lag)
            if ends or rows.isotropic(lag):
                strides.append(lag)
        elif rows.isotropic(lag):
            strides = []  # Two row lengths fit, as they can in a small frustrated lattice.
            break
    if not strides and side * side == width and rows.isotropic(side):
        strides = [side]
    if len(strides) == 1:  # A cube's side, or a further peak, suggests a second, hidden in noise.
        further = any(lag > strides[0] and lag % strides[0] == 0 for lag in divisors)
        strides = [] if further or strides[0] ** 3 == width else strides
    if not 1 <= len(strides) <= 2:
        return None
    edges = [1, *strides, width]
    return tuple(edges[i + 1] // edges[i] for i in reversed(range(len(strides) + 1)))


def unclear(values: np.ndarray, reason: str, *options: str) -> InputError:
    cause = f"The layout of this {show_shape(values.shape)} array is unclear: {reason}."
    examples = ", or ".join(options) or "shape=[8,8]"
    return InputError(f"{cause} Give one snapshot's shape, such as {examples}.")


def _ask(table: np.ndarray, reason: str, height: int | None = None) -> InputError:
    count, width = table.shape
    options = [f"shape=[{width}] for a chain per row"]
    options += [f"{as_setting(shape)} for a lattice per row" for shape in _regular(width)]
    if height:
        options.append(f"shape=[{height},{width}] for {'one grid' if height == count else 'grids'}")
    return unclear(table, reason, *options)


def _grid_height(stored: Stored) -> int | None:
    """The number of rows in a snapshot, if the rows are those of grids."""
    table, block = stored.values, stored.block
    count, width = table.shape
    down, across = adjacent(table)
    alike = down.resembles(across)
    if block == width or (count == width and alike):
        return width
    if block and block > 1:
        if alike or (down.present and restart_height(table) == block <= 4 * width):
            return block
        if down.present or not across.present:
            raise _ask(table, f"they come in blocks of {block}", block)
        return None
    if down.present and (height := restart_height(table)):
        if height == width:
            return width
        raise _ask(table, f"adjacent rows correlate in blocks of {height}", height)
    if count > 4 * width and down.present:
        # Sites of unequal means make any two rows correlate, adjacent or not.
        shuffled = table[np.random.default_rng(0).permutation(min(count, 1 << 14))]
        if down.resembles(adjacent(shuffled)[0]) and abs(down.value) < 0.8:
            return None
    if down.present and count > width and (shape := flattened_shape(RowCorrelations(table.T))):
        columns = f"{as_setting(shape[::-1])} for a lattice per column"
        raise unclear(table, "its rows correlate", f"shape=[{width}] for a chain per row", columns)
    squarish = width / 4 <= count <= 4 * width
    if down.present and abs(down.value) > abs(across.value) / 2:
        if abs(across.value) < abs(down.value) / 2 and not squarish:
            chains = f"shape=[{count}] if each column is a chain", f"shape=[{width}] if each row is"
            raise unclear(table, "it is adjacent rows that correlate", *chains, "a lattice's sides")
        height = count if squarish else width if count % width == 0 else None
        raise _ask(table, "adjacent rows correlate, in space or in time", height)
    # A small table can hide a correlation between its rows in the noise.
    doubtful = abs(down.value) + 2 * down.error > abs(across.value) / 2
    if squarish and (down.present or (doubtful and (count == width or down.error > 0.02))):
        raise _ask(table, "they may be chains or the rows of one grid", count)
    return None


def arrange_rows(stored: Stored) -> np.ndarray:
    """The snapshots in a table of sites, when no shape is given."""
    if min(stored.values.shape) == 1 and (stored.block or 1) > 1:
        stored.values, stored.block = stored.values.reshape(-1, stored.block or 1), None
    elif stored.values.shape[1] == 1:
        stored.values = stored.values.T
    table = stored.values
    count, width = table.shape
    rows = RowCorrelations(table)
    if unfold(stored, rows, None):
        return stored.values
    if shape := flattened_shape(rows):
        cause = f"since sites {shape[-1]} columns apart correlate as neighbours do"
        stored.choose(f"Read each row as {show_shape(shape)}, {cause}")
        return table.reshape(count, *shape)
    down, across = adjacent(table)
    # Stacked grids also recur down a column, but their rows correlate across as well.
    by_column = count >= 16 and down.present and abs(across.value) <= abs(down.value) / 2
    if by_column and stored.block != width and (shape := flattened_shape(RowCorrelations(table.T))):
        stored.choose(f"Read each column as {show_shape(shape[::-1])}")
        return table.T.reshape(width, *shape[::-1], order="F")
    if not stored.counted and count > 1 and width >= max(1024, 16 * count) and rows_differ(table):
        cause = f"Which axis of this {count} x {width} table is time? Its rows are not independent."
        units = f"shape=[{count}] if each row is a unit and each column a snapshot"
        raise InputError(f"{cause} Give {units}, or else a row's shape, such as shape=[{width}].")
    peaks = rows.peaks()
    try:
        height = _grid_height(stored) if count > 1 else None
    except InputError:
        if not peaks:
            raise
        height = None  # The peaks say more about what is wrong.
    if height:
        grids = "one grid" if height == count else f"{count // height} grids"
        stored.choose(f"Read the rows as {grids} of {height} x {width}")
        return table.reshape(-1, height, width)
    if peaks:
        remedy = "Give shape=..., and columns=... if some columns are labels or are missing."
        cause = f"Sites {peaks[0]} columns apart correlate, but rows of {width} fit no lattice."
        raise InputError(f"{cause} {remedy}")
    if rows.recovers():
        raise _ask(table, "the correlations hint at a lattice, but too faintly")
    lag = rows.clearest_break(width // 2)
    # The bonds of an open chain also vary along it, but by less.
    if lag and width % lag == 0 and rows.breaks_every(lag, share=0.6):
        raise _ask(table, f"their correlation breaks every {lag} sites")
    if width >= 32 and abs(rows.mean[1]) > 0.5 and not rows.stronger(1, min(width, 1024) // 2):
        raise _ask(table, "the order is too strong for neighbours to stand out")
    if width > 1 and not all(rows.stronger(1, width // sides[0]) for sides in _regular(width)):
        raise _ask(table, "the correlations fit a chain no better than a lattice")
    if count == 1 or (stored.matlab and not across.present):
        raise _ask(table, "the file does not say where a snapshot ends")
    stored.choose(f"Read each row as a chain of {width} sites")
    if rows.turns_back():
        cause = "Sites three apart correlate more in some places, so this is no plain chain."
        stored.warn("layout", f"{cause} Check shape=... If it follows a curve, save it row by row.")
    return table

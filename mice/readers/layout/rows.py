"""The layout of a table: a flattened snapshot per row, chains, or grids."""

import math

import numpy as np

from mice.errors import InputError
from mice.readers.layout.correlation import RowCorrelations, adjacent, restart_height, rows_differ
from mice.readers.layout.curves import doubt_chain, unfold
from mice.readers.spellings import show_shape
from mice.readers.stored import Stored


def flattened_shape(rows: RowCorrelations) -> tuple[int, ...] | None:
    """The lattice that was flattened into each row, if the correlations show one."""
    width = rows.width
    side = math.isqrt(width)
    strides: list[int] = []
    divisors = [lag for lag in rows.peaks() if width % lag == 0]
    for lag in divisors:
        if not strides or lag % strides[-1] == 0:
            # An oscillating chain has peaks too, but no break where a lattice row ends.
            if rows.isotropic(lag) or _ends_rows(rows, lag, first=not strides):
                strides.append(lag)
        elif rows.isotropic(lag):
            strides = []  # Two row lengths fit, as they can in a small frustrated lattice.
            break
    if not strides and side * side == width and rows.isotropic(side):
        strides = [side]
    # One stride whose cube is the width suggests a second one, hidden in the noise.
    if not 1 <= len(strides) <= 2 or (len(strides) == 1 and strides[0] ** 3 == width):
        return None
    # So does a further peak that could be one.
    if len(strides) == 1 and any(lag > strides[0] and lag % strides[0] == 0 for lag in divisors):
        return None
    edges = [1, *strides, width]
    return tuple(edges[i + 1] // edges[i] for i in reversed(range(len(strides) + 1)))


def _ends_rows(rows: RowCorrelations, lag: int, first: bool) -> bool:
    """A wrong row length shares some of its breaks with the true one, which shows them all."""
    return rows.breaks_every(lag) and (not first or rows.clearest_break(2 * lag - 1) == lag)


def _ask(table: np.ndarray, reason: str, height: int | None = None) -> InputError:
    count, width = table.shape
    options = [f"shape=[{width}] for a chain per row"]
    for dim in (2, 3):
        if (side := round(width ** (1 / dim))) ** dim == width:
            options.append(f"shape=[{','.join([str(side)] * dim)}] for a lattice per row")
    if height:
        options.append(f"shape=[{height},{width}] for {'one grid' if height == count else 'grids'}")
    return InputError(
        f"The layout of {count} rows of {width} sites is unclear: {reason}. "
        f"Give one snapshot's shape: {', or '.join(options)}."
    )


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
        raise InputError(
            f"The layout of {count} rows of {width} sites is unclear. Give shape=[{width}] for a "
            f"chain per row, or shape=[{','.join(map(str, shape[::-1]))}] for a lattice per column."
        )
    squarish = width / 4 <= count <= 4 * width
    if down.present and abs(down.value) > abs(across.value) / 2:
        if abs(across.value) < abs(down.value) / 2 and not squarish:
            raise InputError(
                f"In this {count} x {width} table it is adjacent rows that correlate. Give "
                f"shape=[{count}] if each column is a chain, shape=[{width}] if each row is, or "
                "the sides of the lattice."
            )
        height = count if squarish else width if count % width == 0 else None
        raise _ask(table, "adjacent rows correlate, in space or in time", height)
    # A small table can hide a correlation between its rows in the noise.
    doubtful = abs(down.value) + 2 * down.error > abs(across.value) / 2
    if squarish and (down.present or (doubtful and (count == width or down.error > 0.02))):
        raise _ask(table, "they may be chains or the rows of one grid", count)
    return None


def arrange_rows(stored: Stored) -> np.ndarray:
    """The snapshots in a table of sites, when no shape is given."""
    table = stored.values
    count, width = table.shape
    if min(count, width) == 1 and (stored.block or 1) > 1:
        table = stored.values = table.reshape(-1, stored.block or 1)
        stored.block = None
    elif width == 1:
        table = stored.values = table.T
    count, width = table.shape
    rows = RowCorrelations(table)
    if unfold(stored, rows, None):
        return stored.values
    if shape := flattened_shape(rows):
        cause = f"since sites {shape[-1]} columns apart correlate as neighbours do"
        stored.choose(f"Read each row as {show_shape(shape)}, {cause}")
        return table.reshape(count, *shape)
    if stored.block != width and count >= 16 and (shape := _column_shape(table)):
        stored.choose(f"Read each column as {show_shape(shape)}")
        return table.T.reshape(width, *shape, order="F")
    if not stored.counted and count > 1 and width >= max(1024, 16 * count) and rows_differ(table):
        raise InputError(
            f"Which axis of this {count} x {width} table is time? Its rows are no independent "
            f"copies of one chain. Give shape=[{count}] if each row is a unit and each column a "
            f"snapshot, or else a row's shape, such as shape=[{width}]."
        )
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
        raise InputError(
            f"Sites {peaks[0]} columns apart correlate, but rows of {width} fit no such lattice "
            "plainly. Give shape=..., and columns=... if some columns are labels or are missing."
        )
    if rows.recovers():
        raise _ask(table, "the correlations hint at a lattice, but too faintly")
    lag = rows.clearest_break(width // 2)
    # The bonds of an open chain also vary along it, but by less.
    if lag and width % lag == 0 and rows.breaks_every(lag, share=0.6):
        raise _ask(table, f"their correlation breaks every {lag} sites")
    if width >= 32 and abs(rows.mean[1]) > 0.5 and not rows.stronger(1, min(width, 1024) // 2):
        raise _ask(table, "the order is too strong for neighbours to stand out")
    for dim in (2, 3):
        side = round(width ** (1 / dim))
        if side > 1 and side**dim == width and not rows.stronger(1, side ** (dim - 1)):
            raise _ask(table, "the correlations fit a chain no better than a lattice")
    if count == 1 or (stored.matlab and not adjacent(table)[1].present):
        raise _ask(table, "the file does not say where a snapshot ends")
    stored.choose(f"Read each row as a chain of {width} sites")
    doubt_chain(stored)
    return table


def _column_shape(table: np.ndarray) -> tuple[int, ...] | None:
    """The lattice in each column, in column-major order, if the columns are snapshots."""
    down, across = adjacent(table)
    # Stacked grids also recur down a column, but their rows correlate across as well.
    if not down.present or abs(across.value) > abs(down.value) / 2:
        return None
    shape = flattened_shape(RowCorrelations(table.T))
    return shape[::-1] if shape else None

"""The layout of a table: a flattened snapshot per row, chains, or grids."""

import math

import numpy as np

from mice.errors import InputError
from mice.readers.correlation import RowCorrelations, adjacent
from mice.readers.settings import show_shape
from mice.readers.stored import Stored

__all__ = ["arrange_rows", "flattened_shape"]


def flattened_shape(rows: RowCorrelations) -> tuple[int, ...] | None:
    """The lattice that was flattened into each row, if the correlations show one."""
    width = rows.width
    side = math.isqrt(width)
    strides: list[int] = []
    for lag in rows.peaks():
        nested = width % lag == 0 and (not strides or lag % strides[-1] == 0)
        # An oscillating chain has peaks too, but no break where a lattice row ends.
        if nested and (rows.isotropic(lag) or rows.breaks_every(lag)):
            strides.append(lag)
    if not strides and side * side == width and rows.isotropic(side):
        strides = [side]
    if not 1 <= len(strides) <= 2:
        return None
    edges = [1, *strides, width]
    return tuple(edges[i + 1] // edges[i] for i in reversed(range(len(strides) + 1)))


def _restarts(table: np.ndarray, height: int) -> bool:
    """Whether adjacent rows stop correlating at every multiple of a height."""
    count = min(len(table) // height - 1, 4096)
    if count < 1 or height < 2:
        return False
    ends = np.arange(1, count + 1) * height
    across, within = (adjacent(np.stack([table[i - 1], table[i]]))[0] for i in (ends, ends - 1))
    return abs(across.value - within.value) > 4 * np.hypot(across.error, within.error)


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
        if alike or (down.present and _restarts(table, block) and block <= 4 * width):
            return block
        if down.present or not across.present:
            raise _ask(table, f"they come in blocks of {block}", block)
    elif alike and count % width == 0 and _restarts(table, width):
        return width
    elif alike and (count % width == 0 or count <= 8 * width):
        height = width if count % width == 0 else count
        raise _ask(table, "adjacent rows correlate like adjacent columns", height)
    elif down.present and width / 4 <= count <= 4 * width:
        raise _ask(table, "adjacent rows correlate, in space or in time", count)
    elif count == width and not across.present:
        raise _ask(table, "neither rows nor columns correlate", count)
    elif down.present and not across.present and (stored.matlab or count < width):
        raise InputError(
            f"In this {count} x {width} array only adjacent rows correlate. Give shape=[{count}] "
            f"if each column is a snapshot, or shape=[{width}] if each row is."
        )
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
    if shape := flattened_shape(rows):
        stored.notes.append(
            f"Read each row as {show_shape(shape)}, since sites {shape[-1]} columns apart "
            "correlate as neighbours do. Override with shape=..."
        )
        return table.reshape(count, *shape)
    if stored.block != width and count >= 16 and (shape := _column_shape(table)):
        stored.notes.append(f"Read each column as {show_shape(shape)}. Override with shape=...")
        return table.T.reshape(width, *shape, order="F")
    if count > 1 and (height := _grid_height(stored)):
        stored.notes.append(
            f"Read the rows as {count // height} grid(s) of {height} x {width}. "
            "Override with shape=..."
        )
        return table.reshape(-1, height, width)
    if peaks := rows.peaks():
        raise InputError(
            f"Sites {peaks[0]} columns apart correlate, but rows of {width} fit no such lattice "
            "plainly. Give shape=..., and columns=... if some columns are labels."
        )
    for dim in (2, 3):
        side = round(width ** (1 / dim))
        if side > 1 and side**dim == width and not rows.stronger(1, side ** (dim - 1)):
            raise _ask(table, "the correlations fit a chain no better than a lattice")
    if count == 1 or (stored.matlab and not adjacent(table)[1].present):
        raise _ask(table, "the file does not say where a snapshot ends")
    stored.notes.append(f"Read each row as a chain of {width} sites. Override with shape=...")
    return table


def _column_shape(table: np.ndarray) -> tuple[int, ...] | None:
    """The lattice in each column, in column-major order, if the columns are snapshots."""
    down, across = adjacent(table)
    # Stacked grids also recur down a column, but their rows correlate across as well.
    if not down.present or down.resembles(across):
        return None
    shape = flattened_shape(RowCorrelations(table.T))
    return shape[::-1] if shape else None

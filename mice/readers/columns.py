"""Telling a table's sites from its labels, observables and counters."""

import math
import re
from collections.abc import Collection
from itertools import groupby

import numpy as np

from mice.errors import InputError
from mice.readers.labels import labels_in_text, matches, role
from mice.readers.settings import Columns, column_range
from mice.readers.stored import Stored
from mice.readers.table import Table, as_numbers

__all__ = ["split_columns"]


def _numeric_sample(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Rows from all over the table as floats, and which columns are words where most are not."""
    step = max(1, len(table) // max(64, min(2048, (1 << 20) // table.width)))
    tokens = table.take(range(table.width), slice(None, None, step))
    sample = as_numbers(tokens)
    words = ~np.isfinite(sample)
    if tokens.dtype.kind == "U" and words.mean() > 0.2 and words.any(0).mean() > 0.5:
        return np.unique(tokens, return_inverse=True)[1].astype(float), np.zeros(table.width, bool)
    # A stray word or NaN is damage to be reported later, and no reason to drop its column.
    foreign = words.mean(0) > 0.5 if len(sample) > 2 else np.zeros(table.width, bool)
    return np.where(words, np.median(sample[~words]) if not words.all() else 0, sample), foreign


def _unlike_sites(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Which columns take other values than most columns do, and which change far more seldom."""
    sample, odd = _numeric_sample(table)
    rows, width = sample.shape
    ordered = np.sort(sample, axis=0)
    first = np.vstack([np.ones(width, bool), ordered[1:] != ordered[:-1]])
    values, columns = np.unique(ordered[first], return_counts=True)
    usual = np.isin(sample, values[columns >= max(2, min(0.4 * width, 8 + width / 50))])
    whole = (sample == np.rint(sample)).all(0)
    if np.median(usual.mean(0)) > 0.97:
        odd |= (~usual).mean(0) > (0.2 if usual.mean(0).min() < 1 and rows < 64 else 0.1)
        odd |= ~whole & (whole.mean() > 0.5)
    elif rows >= 8:
        spread, centre = sample.std(0), sample.mean(0)
        typical = np.median(spread)
        ratio = 3 if rows >= 32 else 10
        odd |= (spread > ratio * typical) | ((spread > 0) & (spread < typical / ratio))
        odd |= np.abs(centre - np.median(centre)) > 3 * max(typical, np.median(sample.std(1)))
    if rows >= 5:
        steps = np.diff(sample, axis=0)
        odd |= (steps == steps[0]).all(0) & (steps[0] > 0)
    changes = (sample[1:] != sample[:-1]).sum(0)
    still = (changes <= np.median(changes) / 8) & (np.median(changes) >= 16)
    if whole.mean() < 0.5 and first.sum(0).mean() > 0.9 * rows >= 2:
        still |= whole | (first.sum(0) <= rows / 2)
    return odd, still


def _inner(odd: np.ndarray) -> range:
    kept = np.flatnonzero(~odd)
    return range(kept[0], kept[-1] + 1) if len(kept) else range(0)


def _named_apart(names: list[str]) -> np.ndarray:
    """Which columns fall outside the header's longest family of names, such as s0, s1, s2."""
    stems = [re.sub(r"\d+", "0", name) for name in names]
    stem, count = max(((s, len(list(g))) for s, g in groupby(stems)), key=lambda pair: pair[1])
    if count > len(names) / 2 and "0" in stem:
        return np.array([each != stem for each in stems])
    # Sites may be lettered, so one letter proves nothing.
    return np.array([len(name) > 2 and role(name) is not None for name in names])


def _site_columns(table: Table, names: list[str], asked: Collection[object]) -> range:
    odd, still = _unlike_sites(table)
    width = table.width
    declared = np.array([j in asked or j - width in asked for j in range(width)])
    if len(names) == width:
        declared |= _named_apart(names) | np.array([name in asked for name in names])
    odd |= declared
    inner = _inner(odd | still)
    # Pinned boundary sites are still too, but they recur all along a flattened snapshot.
    if still[inner.start : inner.stop].sum() > 2:
        inner = _inner(odd)
    stray = odd[inner.start : inner.stop]
    outer = np.flatnonzero(stray) + inner.start
    if not inner or ((outer < 16) | (outer >= width - 16)).any() or stray.mean() > 0.2:
        raise InputError(
            f"The {width} columns of {table.source} do not all hold the same kind of value, and "
            "it is unclear which are sites. Give them, from 0, as in columns='3:' (':' for all)."
        )
    return inner


def _from_coordinates(table: Table) -> np.ndarray | None:
    """The array that a table of rows such as (x, y, value) lists, if it is one."""
    if not 3 <= table.width <= 5 or len(table) < 9:
        return None
    keys = as_numbers(table.take(range(table.width - 1)))
    axes = [np.unique(column, return_inverse=True) for column in keys.T]
    sides = [len(values) for values, _ in axes]
    size = math.prod(sides)
    if min(sides[-2:]) < 3 or len(table) % size:
        return None
    position = np.ravel_multi_index([index for _, index in axes], sides).reshape(-1, size)
    order = np.argsort(position, axis=1)
    if (np.take_along_axis(position, order, 1) != np.arange(size)).any():
        return None
    values = table.sites(range(table.width - 1, table.width)).reshape(-1, size)
    return np.take_along_axis(values, order, 1).reshape(-1, *sides)


def _column_name(j: int, names: list[str], values: np.ndarray, source: str) -> str:
    if names and names[j] and not names[j].isdecimal():
        return names[j]
    for name, value in labels_in_text(source, link="[=_]?").items():
        if matches(values, value).all() and value != round(value):
            return name
    return f"column{j}"


def split_columns(
    table: Table,
    stored: Stored,
    columns: Columns | None,
    shape: tuple[int, ...] | None,
    asked: Collection[object],
) -> None:
    """Put the table's sites in `stored.values`, and its other columns in `stored.extras`."""
    width, names = table.width, table.names
    if len(names) == width - 1 > 2:  # R writes no name above its row names.
        names = ["", *names]
    if columns is not None:
        sites = column_range(columns, width)
    elif (listed := _from_coordinates(table)) is not None:
        stored.values, stored.block = listed, None
        stored.notes.append(f"Read the first {width - 1} columns as coordinates of the last.")
        if len(listed) == 1 and width > 3:
            stored.values = listed[0]
        sites_each = len(table) // len(stored.values)
        stored.extras = {name: v[::sites_each] for name, v in stored.extras.items() if v.ndim}
        return
    elif width == 1 or (shape and math.prod(shape) in (width, len(table)) and not asked):
        # A shape that fits the row count fits the transpose only if it does not fit the columns.
        whole = width == 1 or (shape and math.prod(shape) == width)
        sites = range(width) if whole else _site_columns(table, names, asked)
    else:
        sites = _site_columns(table, names, asked)
    stored.values = table.sites(sites)
    others = [j for j in range(width) if j not in sites]
    if len(names) == len(others) + 1 < width:  # One name stands for all the sites.
        names = [*names[: sites.start], *[""] * len(sites), *names[sites.start + 1 :]]
    for j in (j for j in others if j < 32 or j >= width - 32):
        values = table.take(range(j, j + 1))[:, 0]
        name = _column_name(j, names if len(names) == width else [], values, table.source)
        stored.extras[name] = values
        stored.column_names[j] = stored.column_names[j - width] = name
    if others and columns is None:
        stored.notes.append(
            f"Read columns {sites.start}:{sites.stop} as sites, and set aside {len(others)} that "
            "are unlike them. Override with columns=..."
        )

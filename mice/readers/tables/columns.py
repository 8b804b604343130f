"""Telling a table's sites from its labels, observables and counters."""

import math
import re
from collections.abc import Collection
from itertools import groupby, takewhile

import numpy as np

from mice.errors import InputError
from mice.readers.format import LatticeRequest, Stored
from mice.readers.labels import labels_in_text, matches
from mice.readers.layout.sites import components
from mice.readers.spellings import as_numbers, column_range, role
from mice.readers.tables.table import Table

_COORDINATE = re.compile(r"(?i)([xyzijt]|row|col|column|time|frame|step|lat|lon)\s*([(\[].*)?")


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


def unlike_sites(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Which columns take other values than most columns do, and which change far more seldom."""
    sample, odd = _numeric_sample(table)
    rows, width = sample.shape
    ordered = np.sort(sample, axis=0)
    first = np.vstack([np.ones(width, bool), ordered[1:] != ordered[:-1]])
    values, columns = np.unique(ordered[first], return_counts=True)
    usual = np.isin(sample, values[columns >= max(2, min(0.4 * width, 8 + width / 50))])
    whole = (sample == np.rint(sample)).all(0)
    if np.median(usual.mean(0)) > 0.97:
        odd |= (~usual).mean(0) > (0.2 if rows < 64 else 0.1)
        odd |= ~whole & (whole.mean() > 0.5)
    elif rows >= 8:
        spread, centre = sample.std(0), sample.mean(0)
        typical = np.median(spread)
        scatter = np.median(np.abs(spread - typical)) / max(typical, 1e-300)
        ratio = max(2, 1 + 16 * scatter) if rows >= 32 else 10
        odd |= (spread > ratio * typical) | ((spread > 0) & (spread < typical / ratio))
        odd |= np.abs(centre - np.median(centre)) > 3 * max(typical, np.median(sample.std(1)))
    if rows >= 5:
        steps = np.diff(sample, axis=0)
        odd |= (steps == steps[0]).all(0) & (steps[0] > 0)
    changes = (sample[1:] != sample[:-1]).sum(0)
    still = (changes <= np.median(changes) / 8) & (np.median(changes) >= 16)
    if whole.mean() < 0.5 and first.sum(0).mean() > 0.9 * rows >= 2:
        still |= whole | (first.sum(0) <= rows / 2)
    if all(panel.dtype.kind != "U" for panel in table.panels):
        # Columns of NaN among the sites are empty places, and so then are those at the ends.
        empty = np.isnan(table.take(range(width), slice(None, None, len(table) // 8 + 1))).all(0)
        if np.count_nonzero(np.diff(empty)) > 2:
            return odd & ~empty, still & ~empty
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


def _named_order(names: list[str]) -> list[int] | None:
    """The order that mends a header such as s1, s10, s2, if it needs one."""
    found = [re.fullmatch(r"(\D*)(\d+)(\D*)", name) for name in names]
    if not all(found) or len({match.group(1, 3) for match in found if match}) > 1:
        return None
    numbers = [int(match[2]) for match in found if match]
    return None if numbers == sorted(numbers) else np.argsort(numbers, kind="stable").tolist()


def _site_columns(table: Table, names: list[str], asked: Collection[object]) -> range:
    odd, still = unlike_sites(table)
    width = table.width
    declared = np.array([j in asked or j - width in asked for j in range(width)])
    if len(names) == width:
        declared |= _named_apart(names) | np.array([name in asked for name in names])
    odd |= declared
    inner = _inner(odd | still)
    # Pinned boundary sites are still too, but they recur all along a flattened snapshot.
    if still[inner.start : inner.stop].sum() > 2:
        inner = _inner(odd)
    else:
        odd |= still
    stray = odd[inner.start : inner.stop]
    outer = np.flatnonzero(stray) + inner.start
    if not inner or ((outer < 16) | (outer >= width - 16)).any() or stray.mean() > 0.2:
        cause = f"It is unclear which of the {width} columns of {table.source} are sites."
        raise InputError(f"{cause} Give them, from 0, as in columns='3:' (':' for all).")
    return inner


def _on_grid(table: Table, axes: int) -> np.ndarray | None:
    """The rows' numbers as (snapshots, *grid), if the first columns run over a whole grid."""
    keys = as_numbers(table.take(range(axes)))
    found = [np.unique(column, return_inverse=True) for column in keys.T]
    sides = [len(values) for values, _ in found]
    size = math.prod(sides)
    if min(sides[-2:]) < 3 or len(table) % size:
        return None
    position = np.ravel_multi_index([index for _, index in found], sides).reshape(-1, size)
    order = np.argsort(position, axis=1)
    if (np.take_along_axis(position, order, 1) != np.arange(size)).any():
        return None
    return (order + size * np.arange(len(order))[:, None]).reshape(-1, *sides)


def _from_coordinates(table: Table, stored: Stored) -> bool:
    """Read rows such as (x, y, value) or (x, y, u, v), and say whether they are such."""
    width = table.width
    names = table.names if len(table.names) == width else []
    named = len(list(takewhile(_COORDINATE.fullmatch, names)))
    options = [width - 1] * (3 <= width <= 5) + ([named] if named else [2, 3] * (width <= 6))
    for axes in (each for each in options if 2 <= each < width and each <= 4 and len(table) >= 9):
        if (rows := _on_grid(table, axes)) is None:
            continue
        values = table.sites(range(axes, width))
        if axes < width - 1:
            if not named and (names or values.dtype.kind != "f"):
                continue  # Two labels, such as a temperature and a counter, can tile a grid too.
            kept = components(names[axes:]) or names[axes:]
            values = values[:, [names.index(name) - axes for name in kept]] if kept else values
            if not kept and (reals := (values % 1 != 0).any(0)).sum() > 1:
                values = values[:, reals]  # The others are flags.
            # The axes are those of the array that was written out: the slowest comes first.
            strides = [abs(int(np.diff(rows, axis=a).flat[0])) for a in range(-2, 0)]
            rows = rows.mT if strides[0] < strides[1] else rows
            stored.channels = -1
        what = f"{values.shape[1]} channels" if stored.channels else "the last"
        stored.note("columns", f"Read the first {axes} columns as coordinates of {what}.")
        if len(rows) == 1 and axes > 2 and not (stored.channels and names[:1] == ["x"]):
            rows = rows[0]
        stored.values, stored.block = (values if stored.channels else values[:, 0])[rows], None
        stored.counted = int(bool(stored.channels))
        each = len(table) // len(rows)
        stored.extras = {name: v[::each] for name, v in stored.extras.items() if v.ndim}
        return True
    return False


def _column_name(j: int, names: list[str], values: np.ndarray, source: str) -> str:
    if names and names[j] and not names[j].isdecimal():
        return names[j]
    for name, value in labels_in_text(source, link="[=_]?").items():
        if matches(values, value).all() and value != round(value):
            return name
    return f"column{j}"


def split_columns(table: Table, stored: Stored, request: LatticeRequest) -> None:
    """Put the table's sites in `stored.values`, and its other columns in `stored.extras`."""
    width, names = table.width, table.names
    columns, shape, asked = request.columns, request.shape, request.asked or ()
    if len(names) == width - 1 > 2:  # R writes no name above its row names.
        names = ["", *names]
    if columns is not None:
        sites = column_range(columns, width)
    elif _from_coordinates(table, stored):
        return
    elif width == 1 or (shape and math.prod(shape) == width and not asked):
        sites = range(width)
        if width > 3 and len(table) >= 32 and unlike_sites(table)[0][[0, -1]].any():
            cause = f"shape=... takes every column of {table.source}, but an outer one differs."
            raise InputError(f"{cause} Give the sites, as in columns='3:' (':' for all).")
    else:
        sites = _site_columns(table, names, asked)
    stored.values = table.sites(sites)
    if len(names) == width and (order := _named_order(names[sites.start : sites.stop])):
        stored.values = stored.values[:, order]
        stored.note("columns", "Put the site columns in the order of the numbers in their names.")
    others = [j for j in range(width) if j not in sites]
    if len(names) == len(others) + 1 < width:  # One name stands for all the sites.
        names = [*names[: sites.start], *[""] * len(sites), *names[sites.start + 1 :]]
    for j in (j for j in others if j < 32 or j >= width - 32):
        values = table.take(range(j, j + 1))[:, 0]
        name = _column_name(j, names if len(names) == width else [], values, table.source)
        stored.extras[name] = values
        stored.column_names[j] = stored.column_names[j - width] = name
    if others and columns is None:
        read = f"Read columns {sites.start}:{sites.stop} as sites, and set aside {len(others)}"
        stored.note("columns", f"{read} that are unlike them. Override with columns=...")

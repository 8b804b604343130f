"""Which axis of a stored array counts snapshots, and which are the lattice."""

import math

import numpy as np

from mice.errors import InputError
from mice.readers.format import Stored, as_setting, show_shape, varies
from mice.readers.layout.correlation import RowCorrelations, adjacent
from mice.readers.layout.rows import arrange_rows, flattened_shape, unclear, unfold
from mice.readers.spellings import role


def _ask(values: np.ndarray, reason: str, *shapes: tuple[int, ...]) -> InputError:
    return unclear(values, reason, *(as_setting(shape) for shape in shapes if len(shape) <= 3))


def _label_lengths(stored: Stored) -> set[int]:
    named = (v for name, v in stored.extras.items() if role(name) not in (None, "ignored"))
    return {len(values) for values in named if values.ndim == 1 and varies(values)}


def _counted_last(stored: Stored) -> bool:
    """Whether the last axis counts the snapshots, rather than the first."""
    if stored.counted:
        return False
    sides = stored.values.shape
    labelled = _label_lengths(stored)
    if (sides[0] in labelled) != (sides[-1] in labelled):
        return sides[-1] in labelled
    square_first, square_last = len(set(sides[:-1])) == 1, len(set(sides[1:])) == 1
    if square_last and not square_first:
        return False
    along = adjacent(stored.values)
    alike_first, alike_last = along[0].resembles(along[1]), along[-1].resembles(along[-2])
    if alike_last and not alike_first:
        return False
    if alike_first and not alike_last and (stored.matlab or square_first or not along[-1].present):
        return True
    if square_first and not square_last and (stored.matlab or alike_first):
        return True
    if square_first and square_last and not alike_first:
        return stored.matlab
    if stored.matlab or (square_first and (square_last or sides[-1] > 4 * sides[0])):
        raise _ask(stored.values, "either end may count snapshots", sides[1:], sides[:-1], sides)
    return False


def merge_leading(stored: Stored, values: np.ndarray, axes: int) -> None:
    """Flatten the axes that count snapshots. The outer one may well count temperatures."""
    leading = [side for side in values.shape[:axes] if side > 1]
    if len(leading) > 1:
        stored.note("layout", f"Read the leading {show_shape(leading)} entries as snapshots.")
        for name, extra in list(stored.extras.items()):
            if extra.shape == tuple(leading):
                stored.extras[name] = extra.ravel()
            elif extra.ndim == 1 and len(extra) in leading:
                at = leading.index(len(extra))
                stored.extras[name] = extra[np.indices(leading)[at].ravel()]
        if math.prod(leading) not in _label_lengths(stored):
            stored.extras["group"] = np.indices(leading)[int(np.argmin(leading))].ravel()
    stored.values = values.reshape(-1, *values.shape[axes:])


def _unflatten(stored: Stored, values: np.ndarray, shape: tuple[int, ...]) -> None:
    """Fold the last axis into the shape, in the order that the correlations show."""
    merge_leading(stored, values, values.ndim - 1)
    rows = RowCorrelations(stored.values)
    if unfold(stored, rows, shape):
        return
    seen = flattened_shape(rows)
    fortran = shape != shape[::-1] and (seen == shape[::-1] or (stored.matlab and seen != shape))
    if fortran:
        stored.note("layout", f"Folded the sites into {show_shape(shape)} in column-major order.")
    elif seen and seen != tuple(side for side in shape if side > 1):
        stored.warn("layout", f"The correlations suggest {show_shape(seen)}. Check shape=...")
    stored.values = stored.values.reshape(-1, *shape, order="F" if fortran else "C")


def _fit(stored: Stored, shape: tuple[int, ...]) -> None:
    values, dim, size = stored.values, len(shape), math.prod(shape)
    last, first = values.shape[-dim:] == shape, values.shape[:dim] == shape
    if last and first and values.ndim == dim + 1 > 2:
        try:
            last = not _counted_last(stored)
        except InputError:
            last = not stored.matlab
    if last and dim > 1:
        merge_leading(stored, values, values.ndim - dim)
    elif first and dim > 1 and values.ndim > dim:
        stored.note("layout", "Counted the snapshots along the last axis.")
        merge_leading(stored, np.moveaxis(values, range(dim), range(-dim, 0)), values.ndim - dim)
    elif values.shape[-1] == size:
        _unflatten(stored, values, shape)
    elif values.ndim == 2 and 1 in values.shape and values.size % size == 0:
        _unflatten(stored, values.reshape(-1, size), shape)
    elif values.ndim == 2 and dim > 1 and values.shape[1] == shape[-1] and not values.size % size:
        if stored.block and stored.block not in (1, shape[-2]) and stored.block * shape[-1] % size:
            reason = f"its rows come in blocks of {stored.block}"
            raise _ask(values, reason, (stored.block, shape[-1]))
        stored.note("layout", f"Read every {size // shape[-1]} rows as one snapshot.")
        stored.values = values.reshape(-1, *shape)
    elif values.ndim == 2 and len(values) == size:
        stored.note("layout", "Read each column as one snapshot.")
        _unflatten(stored, values.T, shape)
    else:
        cause = f"{as_setting(shape)} does not fit the file's {show_shape(values.shape)} sites."
        raise InputError(f"{cause} Check it, and columns=... if some columns are labels.")


def _infer(stored: Stored, one_of_many: bool) -> None:
    values, sides = stored.values, stored.values.shape
    if sides[0] == 1 and values.ndim == 3:
        return
    if one_of_many and not stored.counted and values.ndim == 3 and len(set(sides)) == 1:
        along = adjacent(values)
        if along[0].resembles(along[2]):
            stored.note("layout", f"Read each file as one {show_shape(sides)} snapshot.")
            stored.values = values[None]
            return
    if sides[0] > 1 and _counted_last(stored):
        stored.choose("Counted the snapshots along the last axis")
        values = stored.values = np.moveaxis(values, -1, 0)
        sides = values.shape
    if values.ndim > 4:
        raise _ask(values, "a lattice has at most 3 axes", sides[-2:], sides[-3:])
    if len(set(sides[1:])) > 1:
        along = adjacent(values)
        apart = along[-1].present and not along[1].resembles(along[-1])
        if apart and (not along[1].present or sides[1] > 4 * sides[0]):
            if sides[0] not in _label_lengths(stored) or values.ndim != 4:
                raise _ask(values, "its second axis may count snapshots too", sides[2:], sides[1:])
            merge_leading(stored, values, 2)


def arrange(stored: Stored, shape: tuple[int, ...] | None, one_of_many: bool = False) -> None:
    """Bring `stored.values` to the shape (n, *lattice)."""
    if shape is None and stored.values.ndim == 2:
        stored.values = arrange_rows(stored)
    elif shape is None:
        _infer(stored, one_of_many)
    else:
        _fit(stored, tuple(side for side in shape if side > 1) or (1,))
        stored.values = stored.values.reshape(-1, *shape)

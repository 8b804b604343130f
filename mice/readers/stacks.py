"""The arrays of several files or keys, as one stack of snapshots."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.readers.format import LatticeRequest, Stored, check_size, show_shape, varies
from mice.readers.labels import extras_of_names
from mice.readers.layout.axes import arrange, merge_leading
from mice.readers.layout.sites import reduce_vectors, unpack
from mice.readers.spellings import THERMAL, role
from mice.readers.tables.columns import split_columns
from mice.readers.tables.table import Table


def per_snapshot(stored: Stored, count: int, strict: bool) -> dict[str, np.ndarray]:
    """The extras that have one value for each of `count` snapshots or rows."""
    fitted = {}
    for name, values in stored.extras.items():
        if values.ndim == 2 and len(values) == count and role(name) == "class":
            values = np.unique(values, axis=0, return_inverse=True)[1].ravel()
        if values.ndim == 0 or (role(name) and not varies(values)):
            fitted[name] = np.full(count, values.flat[0])
        elif values.ndim == 1 and len(values) % count == 0:
            groups = values.reshape(count, -1)
            if len(values) == count or (groups == groups[:, :1]).all():
                fitted[name] = groups[:, 0]
    for name in stored.extras if strict and "group" not in fitted else ():
        if role(name) in THERMAL and role(name) not in map(role, fitted):
            cause = f"{name} lists several temperatures, but not one for each of {count} snapshots."
            raise InputError(f"{cause} Check shape=..., save one each, or pool with labels=[].")
    return fitted


def join(parts: Mapping[str, Stored], strict: bool) -> Stored:
    """Concatenate the arrays of several files or keys along their first axis."""
    (first_name, first), *rest = parts.items()
    if not rest:
        return first
    for name, part in rest:
        if part.values.shape[1:] != first.values.shape[1:]:
            one, other = show_shape(part.values.shape), show_shape(first.values.shape)
            remedy = "Narrow path=... or key=... to one lattice."
            raise InputError(f"{name} is {one}, but {first_name} is {other}. {remedy}")
    counts = [len(part.values) for part in parts.values()]
    check_size(sum(part.values.size for part in parts.values()), first_name)
    each = [per_snapshot(part, len(part.values), strict) for part in parts.values()]
    extras = extras_of_names(list(parts), counts)
    for name in each[0]:
        if all(name in found for found in each):
            extras[name] = np.concatenate([found[name] for found in each])
    notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    values = np.concatenate([part.values for part in parts.values()])
    block = counts[0] if len(set(counts)) == 1 and not first.counted else None
    return replace(first, values=values, extras=extras, notes=notes, block=block)


def from_arrays(parts: dict[str, Stored], request: LatticeRequest) -> Stored:
    """Snapshots, (n, *lattice), from arrays with their axes as they were stored."""
    shape, columns, strict = request.shape, request.columns, request.asked is None
    for part in parts.values():
        # In a table, or where shape=... takes it in, the axis is one of the folded snapshots.
        sides = part.values.shape
        if part.channels is None and len(sides) > 2 and sides[1:] != shape:
            part.channels = request.channels
        if part.channels is not None:
            reduce_vectors(part)
        if part.counted > 1:
            merge_leading(part, part.values, part.counted)
    packed = [unpack(part, shape) for part in parts.values()]
    if all(packed):
        return join(parts, strict)
    for part in parts.values():
        # Axes of length 1, such as a channel, are dropped. A leading one still says "one snapshot".
        kept = [len(part.values), *(side for side in part.values.shape[1:] if side > 1)]
        if len(kept) > 3 and kept[0] == 1 and len(set(kept[1:])) > 1 and not part.counted:
            kept = kept[1:]
        part.values = part.values.reshape(kept if len(kept) > 1 else (1, -1))
        reduce_vectors(part)
    if all(part.values.ndim == 2 for part in parts.values()):
        stored = join(parts, strict)
        tabular = columns is not None or request.asked or not stored.counted
        if tabular and not stored.values.dtype.names:
            split_columns(Table(next(iter(parts)), [stored.values]), stored, request)
        arrange(stored, shape)
        return stored
    if columns is not None:
        raise InputError("columns=... applies to tables, and this array has more than two axes.")
    for part in parts.values():
        arrange(part, shape, one_of_many=len(parts) > 1)
    return join(parts, strict)

"""`load_snapshots`: from a path to snapshots of a lattice, whatever the format."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.formats.arrays import read_arrays
from mice.readers.formats.bits import read_raw, unpack
from mice.readers.formats.containers import CONTAINERS
from mice.readers.formats.images import read_images
from mice.readers.labels import (
    Labels,
    check_labels,
    choose_labels,
    labels_in_names,
    requested_labels,
    role,
    select_snapshots,
    varies,
)
from mice.readers.layout.axes import arrange, reduce_vectors
from mice.readers.layout.spellings import Columns, Shape, parse_shape, show_shape
from mice.readers.paths import PathLike, file_format, find_files, reading
from mice.readers.stored import Stored, check_size, compact
from mice.readers.tables.columns import split_columns
from mice.readers.tables.table import Table
from mice.readers.tables.text import read_text
from mice.snapshots import Snapshots, require_finite


def _per_snapshot(stored: Stored, count: int, strict: bool) -> dict[str, np.ndarray]:
    """The extras that have one value for each of `count` snapshots or rows."""
    fitted: dict[str, np.ndarray] = {}
    unfitted: dict[str, np.ndarray] = {}
    for name, values in stored.extras.items():
        if values.ndim == 2 and len(values) == count and role(name) == "class":
            values = np.unique(values, axis=0, return_inverse=True)[1].ravel()
        if values.ndim == 0 or (role(name) and not varies(values)):
            fitted[name] = np.full(count, values.flat[0])
        elif values.ndim == 1 and len(values) % count == 0:
            groups = values.reshape(count, -1)
            target = fitted if len(values) == count or (groups == groups[:, :1]).all() else unfitted
            target[name] = groups[:, 0]
        else:
            unfitted[name] = values
    for name in unfitted if strict and "group" not in fitted else ():
        if role(name) in ("temperature", "beta") and role(name) not in map(role, fitted):
            raise InputError(
                f"{name} lists several temperatures, but not one for each of the {count} "
                "snapshots. Check shape=..., save one per snapshot, or pool with labels=[]."
            )
    return fitted


def _join(parts: Mapping[str, Stored], strict: bool) -> Stored:
    """Concatenate the arrays of several files or keys along their first axis."""
    (first_name, first), *rest = parts.items()
    if not rest:
        return first
    for name, part in rest:
        if part.values.shape[1:] != first.values.shape[1:]:
            raise InputError(
                f"{name} is {show_shape(part.values.shape)}, but {first_name} is "
                f"{show_shape(first.values.shape)}. Narrow path=... or key=... to one lattice."
            )
    counts = [len(part.values) for part in parts.values()]
    check_size(sum(part.values.size for part in parts.values()), first_name)
    each = [_per_snapshot(part, len(part.values), strict) for part in parts.values()]
    extras = {name: np.repeat(v, counts) for name, v in labels_in_names(list(parts)).items()}
    for name in each[0]:
        if all(name in found for found in each):
            extras[name] = np.concatenate([found[name] for found in each])
    notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    values = np.concatenate([part.values for part in parts.values()])
    block = counts[0] if len(set(counts)) == 1 else None
    return Stored(values, extras, notes, block, first.matlab)


def _squeeze(stored: Stored) -> None:
    """Drop axes of length 1, such as a channel. A leading one still says "one snapshot"."""
    first, *rest = stored.values.shape
    sides = [first, *(side for side in rest if side > 1)]
    if len(sides) > 3 and first == 1 and len(set(sides[1:])) > 1:
        sides = sides[1:]
    stored.values = stored.values.reshape(sides if len(sides) > 1 else (1, -1))


def _from_arrays(
    parts: dict[str, Stored],
    shape: tuple[int, ...] | None,
    columns: Columns | None,
    asked: Collection[object],
    strict: bool,
) -> Stored:
    packed = [unpack(part, shape) for part in parts.values()]
    if all(packed):
        return _join(parts, strict)
    for part in parts.values():
        _squeeze(part)
        reduce_vectors(part)
    if all(part.values.ndim == 2 for part in parts.values()):
        stored = _join(parts, strict)
        split_columns(Table(next(iter(parts)), [stored.values]), stored, columns, shape, asked)
        arrange(stored, shape)
        return stored
    if columns is not None:
        raise InputError("columns=... applies to tables, and this array has more than two axes.")
    for part in parts.values():
        arrange(part, shape, one_of_many=len(parts) > 1)
    return _join(parts, strict)


def _read(
    files: Sequence[Path],
    key: str | None,
    shape: tuple[int, ...] | None,
    columns: Columns | None,
    labels: Labels | None,
) -> Stored:
    kind, *others = dict.fromkeys(map(file_format, files))
    asked = [source for _, source in requested_labels(labels)]
    if others:
        raise InputError(f"The files mix formats ({kind}, {others[0]}). Narrow path=... to one.")
    if kind == "gsd":
        raise InputError(f"{files[0]} holds particles. Read it with system=particle_file.")
    if key is not None and kind not in CONTAINERS:
        raise InputError(f"{files[0]} has no named arrays. Leave out key=...")
    if kind == "text":
        table, stored = read_text(files)
        split_columns(table, stored, columns, shape, asked)
        del table
        arrange(stored, shape)
        return stored
    if kind in ("image", "tiff"):
        if columns is not None:
            raise InputError("columns=... applies to tables, not to images.")
        return read_images(files, kind, shape)
    parts: dict[str, Stored] = {}
    sites = 0
    for file in files:
        if kind in CONTAINERS:
            found = read_arrays(file, kind, key, sites)
        else:
            with reading(file):
                found = {str(file): read_raw(file, shape)}
        sites += sum(part.values.size for part in found.values())
        parts |= found
    return _from_arrays(parts, shape, columns, asked, strict=labels is None)


def load_snapshots(
    path: PathLike,
    *,
    key: str | None = None,
    shape: Shape | None = None,
    columns: Columns | None = None,
    labels: Labels | None = None,
    select: Mapping[str, Any] | None = None,
) -> Snapshots:
    """Read snapshots of a lattice. `np.asarray` of the result has shape (n, *lattice).

    A choice that the data decides is recorded in the result's `notes`. Where the data does not
    decide, InputError names the setting to give.

    Args:
        path: A file, or a folder or glob whose files are read in natural order.
        key: The array in an npz, HDF5 or MATLAB file. A pattern such as "frame_*" takes several.
        shape: One snapshot's side lengths: 64, [8, 8] or "8x8".
        columns: The site columns of a table, from 0 and without the stop: "3:" or [3, 67].
        labels: The keys, column names or column numbers that tell ensembles apart. A mapping
            such as {"T": 1} also names them, and [] pools every snapshot.
        select: The label values to keep, such as {"T": 2.5}.

    Example:
        >>> load_snapshots("runs.npz", key="X", select={"T": 2.5}).shape
        (2000, 32, 32)
    """
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select={select} must pair labels with values, as in {{T: 2.5}}.")
    files = find_files(path)
    stored = _read(files, key, parse_shape(shape), columns, labels)
    if len(files) > 1:
        stored.notes.insert(0, f"Read {len(files)} files, {files[0].name} to {files[-1].name}.")
    extras = _per_snapshot(stored, len(stored.values), strict=labels is None)
    chosen = choose_labels(extras, stored.column_names, labels)
    chosen |= {name: extras[name] for name in select or {} if name in extras}
    check_labels(chosen)
    values = np.ascontiguousarray(compact(stored.values))
    snapshots = select_snapshots(
        Snapshots(values, labels=chosen, notes=tuple(stored.notes)), select or {}
    )
    require_finite(snapshots.values, f" of {path}")
    return snapshots

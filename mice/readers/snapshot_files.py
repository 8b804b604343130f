"""`load_snapshots`: from a path to snapshots of a lattice, whatever the format."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.formats.arrays import read_arrays, survey_arrays
from mice.readers.formats.images import read_images, tiff_sites
from mice.readers.formats.ovf import read_ovf
from mice.readers.formats.raw import read_raw
from mice.readers.formats.signatures import CONTAINERS, TOPOLOGIES, TRAJECTORIES, file_format
from mice.readers.labels import (
    Labels,
    check_labels,
    choose_labels,
    requested_labels,
    role,
    select_snapshots,
    varies,
)
from mice.readers.layout.axes import arrange, merge_counted
from mice.readers.layout.bits import unpack
from mice.readers.layout.spellings import Columns, Shape, parse_shape, show_shape
from mice.readers.layout.vectors import reduce_vectors, restore_vectors
from mice.readers.names import ensembles_in_names, extras_of_names
from mice.readers.paths import PathLike, find_files, is_compressed, only_the_limit, reading
from mice.readers.stored import Stored, check_size, compact
from mice.readers.tables.columns import split_columns
from mice.readers.tables.table import Table
from mice.readers.tables.text import read_text
from mice.snapshots import Snapshots, require_finite
from mice.snapshots import parts as runs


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
    extras = extras_of_names(list(parts), counts)
    for name in each[0]:
        if all(name in found for found in each):
            extras[name] = np.concatenate([found[name] for found in each])
    notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    values = np.concatenate([part.values for part in parts.values()])
    block = counts[0] if len(set(counts)) == 1 and not first.counted else None
    return replace(first, values=values, extras=extras, notes=notes, block=block)


def _squeeze(stored: Stored) -> None:
    """Drop axes of length 1, such as a channel. A leading one still says "one snapshot"."""
    first, *rest = stored.values.shape
    sides = [first, *(side for side in rest if side > 1)]
    if len(sides) > 3 and first == 1 and len(set(sides[1:])) > 1 and not stored.counted:
        sides = sides[1:]
    stored.values = stored.values.reshape(sides if len(sides) > 1 else (1, -1))


def _from_arrays(
    parts: dict[str, Stored],
    shape: tuple[int, ...] | None,
    columns: Columns | None,
    asked: Collection[object],
    strict: bool,
) -> Stored:
    for part in parts.values():
        merge_counted(part)
    packed = [unpack(part, shape) for part in parts.values()]
    if all(packed):
        return _join(parts, strict)
    for part in parts.values():
        _squeeze(part)
        reduce_vectors(part)
    if all(part.values.ndim == 2 for part in parts.values()):
        stored = _join(parts, strict)
        if not stored.values.dtype.names and (columns is not None or asked or not stored.counted):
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
    header: int | None,
) -> Stored:
    kind, *others = dict.fromkeys(map(file_format, files))
    asked = [source for _, source in requested_labels(labels)]
    if others:
        raise InputError(f"The files mix formats ({kind}, {others[0]}). Narrow path=... to one.")
    if kind in TRAJECTORIES + TOPOLOGIES:
        raise InputError(f"{files[0]} holds particles. Read it with system=particle_file.")
    if key is not None and kind not in CONTAINERS:
        raise InputError(f"{files[0]} has no named arrays. Leave out key=...")
    if header is not None and kind not in ("raw", "binary"):
        raise InputError(f"{files[0]} is no raw binary file. Leave out header=...")
    if columns is not None and kind in ("image", "tiff", "ovf"):
        raise InputError(f"columns=... applies to tables, and {files[0]} is none.")
    if kind == "text":
        table, stored, _ = read_text(files)
        split_columns(table, stored, columns, shape, asked)
        del table
        reduce_vectors(stored)
        arrange(stored, shape)
        return stored
    if kind in ("image", "tiff"):
        return read_images(files, kind, shape)
    parts: dict[str, Stored] = {}
    sites = 0
    for file in files:
        if kind in CONTAINERS:
            found = read_arrays(file, kind, key, sites)
        elif kind == "ovf":
            found = {str(file): read_ovf(file, sites)}
        else:
            with reading(file):
                found = {str(file): read_raw(file, shape, header)}
        sites += sum(part.values.size for part in found.values())
        parts |= found
    if kind != "ovf":
        return _from_arrays(parts, shape, columns, asked, strict=labels is None)
    stored = _join(parts, strict=False)
    if shape and stored.values.shape[1 : 1 + len(shape)] != shape:
        raise InputError(f"{files[0]} gives its own shape. Leave out shape=...")
    return stored


def _check_gaps(values: np.ndarray, path: PathLike) -> list[str]:
    """Refuse NaN, except at places that are empty in every snapshot. Those get a note."""
    empty = np.isnan(values[0]) if values.dtype.kind == "f" else np.False_
    if (
        empty.all()
        or not empty.any()
        or not all(np.isnan(values[run][:, empty]).all() for run in runs(values))
    ):
        require_finite(values, f" of {path}")
        return []
    require_finite(values[:, ~empty], f" of {path}")
    return [f"{empty.mean():.0%} of the places are empty, being NaN in every snapshot."]


def linked_files(files: Sequence[Path], key: str | None, mask: object) -> list[Path]:
    """The files that these link to. Too many sites are refused here, from the headers."""
    sites = 0
    links: list[Path] = []
    for file in files:
        with only_the_limit():
            if (kind := file_format(file)) in CONTAINERS:
                count, found = survey_arrays(file, kind, key, mask)
                sites, links = sites + count, links + found
            elif kind == "tiff":
                sites += tiff_sites(file)
            elif kind in ("raw", "binary") and not is_compressed(file):
                sites += file.stat().st_size
            check_size(sites, file)
    return [*dict.fromkeys(filter(Path.is_file, links))]


def load_snapshots(
    path: PathLike,
    *,
    key: str | None = None,
    shape: Shape | None = None,
    columns: Columns | None = None,
    labels: Labels | None = None,
    select: Mapping[str, Any] | None = None,
    header: int | None = None,
) -> Snapshots:
    """Read snapshots of a lattice. `np.asarray` of the result has shape (n, *lattice).

    Unit vectors in space have shape (n, *lattice, 3), and the result's `kind` is "direction".

    A choice that the data decides is recorded in the result's `notes`. Where the data does not
    decide, InputError names the setting to give.

    Args:
        path: A file, or a folder or glob whose files are read in natural order.
        key: The array in an npz, HDF5 or MATLAB file. A pattern such as "frame_*" takes several.
        shape: One snapshot's side lengths: 64, [8, 8] or "8x8".
        columns: The site columns of a table, from 0 and without the stop: "3:" or [3, 67].
        labels: The keys, column names or column numbers that tell ensembles apart. A mapping
            such as {"T": 1} also names them, and [] pools every snapshot.
        select: The label values to keep, such as {"T": 2.5}, or their range, as {"T": [2.2, 2.4]}.
        header: The number of bytes before the first snapshot of a raw binary file.

    Example:
        >>> load_snapshots("runs.npz", key="X", select={"T": 2.5}).shape
        (2000, 32, 32)
    """
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select={select} must pair labels with values, as in {{T: 2.5}}.")
    files = find_files(path)
    stored = _read(files, key, parse_shape(shape), columns, labels, header)
    if len(files) > 1:
        stored.notes.insert(0, f"Read {len(files)} files, {files[0].name} to {files[-1].name}.")
    extras = _per_snapshot(stored, len(stored.values), strict=labels is None)
    chosen = choose_labels(extras, stored.column_names, labels)
    if labels is None and not any(map(varies, chosen.values())):
        chosen |= ensembles_in_names(stored.values, extras, stored.notes)
    chosen |= {name: extras[name] for name in select or {} if name in extras}
    check_labels(chosen)
    restore_vectors(stored)
    values = np.ascontiguousarray(
        compact(stored.values) if stored.kind == "auto" else stored.values
    )
    snapshots = select_snapshots(
        Snapshots(values, stored.kind, labels=chosen, notes=tuple(stored.notes)), select or {}
    )
    return replace(snapshots, notes=(*snapshots.notes, *_check_gaps(snapshots.values, path)))

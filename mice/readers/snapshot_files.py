"""`load_snapshots`: from a path to snapshots of a lattice, whatever the format."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mice.checks import is_auto, require_integer
from mice.errors import InputError
from mice.findings import Finding
from mice.readers.format import Key, LatticeRequest
from mice.readers.labels import Labels, choose_labels, requested_labels, select_snapshots
from mice.readers.layout.vectors import restore_vectors
from mice.readers.names import ensembles_in_names
from mice.readers.paths import PathLike, find_files, only_the_limit, reading
from mice.readers.registry import file_format
from mice.readers.spellings import Columns, Shape, parse_shape
from mice.readers.stacks import per_snapshot
from mice.readers.stored import check_size, compact, varies
from mice.snapshots import Snapshots, require_finite
from mice.snapshots import parts as runs


def _check_gaps(values: np.ndarray, path: PathLike) -> list[str]:
    """Refuse NaN, except at places that are empty in every snapshot. Those get a note."""
    empty = np.isnan(values[0]) if values.dtype.kind == "f" else np.False_
    always = (np.isnan(values[run][:, empty]).all() for run in runs(values))
    if empty.all() or not empty.any() or not all(always):
        require_finite(values, f" of {path}")
        return []
    require_finite(values[:, ~empty], f" of {path}")
    return [Finding(f"{empty.mean():.0%} of the places are empty, being always NaN.", "empty")]


def linked_files(files: Sequence[Path], key: Key | None, mask: object) -> list[Path]:
    """The files that these link to. Too many sites are refused here, from the headers."""
    sites = 0
    links: list[Path] = []
    for file in files:
        with only_the_limit(), reading(file):
            count, found = file_format(file).survey(file, key, mask)
            sites, links = sites + count, links + found
            check_size(sites, file)
    return [*dict.fromkeys(filter(Path.is_file, links))]


def load_snapshots(
    path: PathLike,
    *,
    key: Key | None = None,
    shape: Shape | None = None,
    columns: Columns | None = None,
    labels: Labels | None = None,
    select: Mapping[str, Any] | None = None,
    header: int | None = None,
    channels: int | str | None = "auto",
) -> Snapshots:
    """Read snapshots of a lattice. `np.asarray` of the result has shape (n, *lattice).

    Unit vectors in space have shape (n, *lattice, 3), and the result's `kind` is "direction".
    Channels come last too, and the result's `channels` is then -1.

    A choice that the data decides is recorded in the result's `notes`. Where the data does not
    decide, InputError names the setting to give.

    Args:
        path: A file, or a folder or glob whose files are read in natural order.
        key: The array in an npz, HDF5 or MATLAB file. A pattern such as "frame_*" takes several
            in turn, and a list such as ["u", "v"] takes them as channels.
        shape: One snapshot's side lengths: 64, [8, 8] or "8x8".
        columns: The site columns of a table, from 0 and without the stop: "3:" or [3, 67].
        labels: The keys, column names or column numbers that tell ensembles apart. A mapping
            such as {"T": 1} also names them, and [] pools every snapshot.
        select: The label values to keep, such as {"T": 2.5}, or their range, as {"T": [2.2, 2.4]}.
        header: The number of bytes before the first snapshot of a raw binary file.
        channels: The axis of the stored array that holds a site's several values, or None. "auto"
            takes what the file declares: colours, complex numbers, or components such as u and v.

    Returns:
        The snapshots, with the file's `labels` and the `notes` on how it was read.

    Example:
        >>> spins = numpy.random.default_rng(0).choice([-1, 1], (200, 8, 8))
        >>> numpy.savez("runs.npz", X=spins, T=numpy.repeat([2.0, 2.5], 100))
        >>> mice.load_snapshots("runs.npz", key="X", select={"T": 2.5}).shape
        (100, 8, 8)
    """
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select={select} must pair labels with values, as in {{T: 2.5}}.")
    files = find_files(path)
    asked = None if labels is None else [source for _, source in requested_labels(labels)]
    given = channels is not None and not is_auto(channels)
    axis = require_integer("channels", channels, -8, 8) if given else None
    request = LatticeRequest(key, parse_shape(shape), columns, asked, header, axis)
    kind, *others = (file_format(file, request) for file in files)
    if other := next((each for each in others if each.snapshots != kind.snapshots), None):
        raise InputError(f"The files mix formats ({kind.name}, {other.name}). Narrow path=...")
    if kind.snapshots is None:
        raise InputError(f"{files[0]} holds particles. Read it with system=particle_file.")
    stored = kind.snapshots(files, request)
    if len(files) > 1:
        text = f"Read {len(files)} files, {files[0].name} to {files[-1].name}."
        stored.notes.insert(0, Finding(text, "files"))
    extras = stored.extras = per_snapshot(stored, len(stored.values), strict=labels is None)
    chosen = choose_labels(stored, labels)
    if labels is None and not any(map(varies, chosen.values())):
        chosen |= ensembles_in_names(stored)
    chosen |= {name: extras[name] for name in select or {} if name in extras}
    restore_vectors(stored)
    values = compact(stored.values) if stored.kind == "auto" else stored.values
    if stored.channels or any(note.code == "vectors" for note in stored.notes):
        channels = stored.channels or "auto"
    snapshots = Snapshots(
        np.ascontiguousarray(values), stored.kind, labels=chosen, channels=channels
    )
    snapshots = select_snapshots(replace(snapshots, notes=tuple(stored.notes)), select or {})
    return replace(snapshots, notes=(*snapshots.notes, *_check_gaps(snapshots.values, path)))

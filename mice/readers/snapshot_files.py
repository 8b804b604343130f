"""From a path to snapshots of a lattice: `load_snapshots`, and the source `system=file`."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError, is_auto, require_integer
from mice.findings import Finding
from mice.readers.format import Key, LatticeRequest, check_size, compact, show_shape
from mice.readers.formats.arrays import one_array
from mice.readers.formats.text import TEXT, read_text
from mice.readers.labels import (
    choose_labels,
    conditions,
    is_index,
    labels_in_names,
    matches,
    numbers_in_names,
    refuse_mixture,
    select_on,
    select_snapshots,
)
from mice.readers.paths import PathLike, find_files, fingerprint, only_the_limit, reading
from mice.readers.registry import file_format
from mice.readers.spellings import Columns, Labels, Shape, parse_shape, requested_labels
from mice.readers.stacks import per_snapshot
from mice.snapshots import Sample, Snapshots, parts, require_finite, sample_of


def _check_gaps(values: np.ndarray, path: PathLike) -> list[str]:
    """Refuse NaN, except at places that are empty in every snapshot. Those get a note."""
    empty = np.isnan(values[0]) if values.dtype.kind == "f" else np.False_
    always = (np.isnan(values[run][:, empty]).all() for run in parts(values))
    fixed = empty.any() and not empty.all() and all(always)
    require_finite(values[:, ~empty] if fixed else values, f" of {path}")
    text = f"{empty.mean():.0%} of the places are empty, being always NaN."
    return [Finding(text, "empty")] if fixed else []


def _find_mask(mask: PathLike, beside: Path) -> tuple[Path, str | None]:
    """The file that holds the mask, and its key if that is the file of the snapshots."""
    if (kind := file_format(beside)).arrays and "key" in kind.settings:
        with reading(beside), kind.arrays(beside) as entries:
            if (key := str(mask).strip("/")) in entries:
                return beside, key
    if not (path := Path(str(mask)).expanduser()).is_file():
        raise InputError(f"mask={str(mask)[:80]} is neither a file nor an array of {beside}.")
    return path, None


def read_mask(mask: PathLike, beside: Path, lattice: tuple[int, ...]) -> np.ndarray:
    """A boolean array of the lattice's shape, true wherever the file is not zero."""
    path, key = _find_mask(mask, beside)
    if (kind := file_format(path)).arrays:
        values = one_array(kind.arrays, path, key)
    elif kind is TEXT:
        table = read_text([path])[0]
        values = table.sites(range(table.width))
    elif kind.snapshots:
        values = kind.snapshots([path], LatticeRequest(shape=lattice)).values
    else:
        raise InputError(f"Save the mask {path} as npy, text or an image.")
    if values.dtype.kind == "U" and np.isin(np.strings.lower(values), ("true", "false")).all():
        values = np.strings.lower(values) == "true"
    sides = np.squeeze(values).shape
    if sides not in (tuple(side for side in lattice if side > 1), (np.prod(lattice),)):
        found, wanted = show_shape(sides), show_shape(lattice)
        raise InputError(f"mask={mask} is {found}, but the lattice is {wanted}.")
    levels = set(np.unique(values).tolist()) - {0}
    if values.dtype.kind not in "biuf" or len(levels) != 1 or not min(levels) > 0:
        raise InputError(f"mask={mask} must be true or 1 at the sites, and false or 0 elsewhere.")
    return values.reshape(lattice) != 0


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
    Channels come last too, and the result's `channels` is then -1. Where the data does not decide
    the layout, InputError names the setting to give.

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
    chosen = choose_labels(stored, labels) | {k: extras[k] for k in select or {} if k in extras}
    values, notes = stored.values, tuple(stored.notes)
    if names := values.dtype.names:  # Vectors get their last axis back.
        values = np.stack([values[name] for name in names], axis=-1)
        stored.kind, stored.channels = ("direction", None) if "x" in names else ("auto", -1)
    values = np.ascontiguousarray(compact(values) if stored.kind == "auto" else values)
    if stored.channels or any(note.code == "vectors" for note in notes):
        channels = stored.channels or "auto"
    snapshots = Snapshots(values, stored.kind, labels=chosen, notes=notes, channels=channels)
    snapshots = select_snapshots(snapshots, select or {})
    return replace(snapshots, notes=(*snapshots.notes, *_check_gaps(snapshots.values, path)))


@dataclass(frozen=True)
class File:
    """Snapshots of a lattice from a user's file.

    It takes the arguments of `load_snapshots`, and what `Snapshots` declares. `temperature` and
    `field` select on such a label, or else tag the run. `mask` is a key in the file, or a file.
    """

    path: PathLike
    key: Key | None = None
    shape: Shape | None = None
    columns: Columns | None = None
    labels: Labels | None = None
    select: Mapping[str, Any] | None = None
    temperature: float | None = None
    field: float | None = None
    kind: str = "auto"
    periodic: bool | str | Sequence[bool] = "auto"
    symmetries: Sequence[str] = ()
    angle_unit: str = "auto"
    mask: PathLike | None = None
    homogeneous: bool | str | None = None
    header: int | None = None
    channels: int | str | None = "auto"

    def sample(self, seed: int) -> Sample:
        """The snapshots of one ensemble. The seed has no effect."""
        keys = ("key", "shape", "columns", "labels", "select", "header", "channels")
        snapshots = load_snapshots(self.path, **{key: getattr(self, key) for key in keys})
        for setting in ("temperature", "field"):
            if (value := getattr(self, setting)) is not None:
                snapshots = select_on(snapshots, setting, value)
        refuse_mixture(snapshots, self.select or {})
        if snapshots.kind != "auto" and self.kind not in ("auto", snapshots.kind):
            raise InputError(f"{self.path} holds unit vectors. Leave out kind={self.kind}.")
        if self.homogeneous not in (None, "auto", True, False):
            raise InputError(f"homogeneous={self.homogeneous} must be true, false or null.")
        kind = snapshots.kind if self.kind == "auto" else self.kind
        mask: Any = "auto"
        if self.mask is not None and str(self.mask) != "auto":
            from mice.lattice.sites import lattice_shape  # It loads SciPy.

            lattice = lattice_shape(snapshots.values, kind, snapshots.channels)
            mask = read_mask(str(self.mask), find_files(self.path)[0], lattice)
        alike = "auto" if self.homogeneous is None else self.homogeneous
        declared: dict[str, Any] = {"kind": kind, "mask": mask, "homogeneous": alike}
        declared |= {"periodic": self.periodic, "angle_unit": self.angle_unit}
        return sample_of(replace(snapshots, **declared), self.symmetries, conditions(snapshots))

    def fingerprint(self) -> str:
        """A hash of every file that is read, and of any labels in their names."""
        files, sites, links = find_files(self.path), 0, []
        for file in files:  # Too many sites are refused first, from the headers.
            with only_the_limit(), reading(file):
                count, found = file_format(file).survey(file, self.key, self.mask)
                links += found
                check_size(sites := sites + count, file)
        beside = [*dict.fromkeys(filter(Path.is_file, links))]
        if self.mask is not None and str(self.mask) != "auto":
            beside += {_find_mask(str(self.mask), files[0])[0]} - {files[0]}
        labels = labels_in_names(files)
        for name, values in numbers_in_names(files).items():
            tagged = any(matches(values, each).any() for each in (self.temperature, self.field))
            tagged = tagged and not labels and not is_index(values)
            if tagged or name in f"{self.select}{self.labels}":
                labels[name] = values
        named = {name: values.tolist() for name, values in labels.items()}
        return hashlib.sha256(f"{fingerprint(files + beside)}{named}".encode()).hexdigest()

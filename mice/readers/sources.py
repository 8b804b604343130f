"""The sources behind `system=file` and `system=particle_file`."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Finding, Findings
from mice.readers.format import Key, Request
from mice.readers.labels import Labels, matches, parse_range, role, select_snapshots
from mice.readers.masks import find_mask, read_mask
from mice.readers.names import is_index, labels_in_names, numbers_in_names
from mice.readers.particle_files import files_read, read_particles
from mice.readers.paths import PathLike, find_files, fingerprint
from mice.readers.snapshot_files import linked_files, load_snapshots
from mice.readers.spellings import Columns, Shape, show_values
from mice.readers.stored import varies
from mice.snapshots import Sample, Snapshots


def _label(snapshots: Snapshots, wanted: str) -> str | None:
    labels = snapshots.labels.items()
    return next((k for k, v in labels if role(k) == wanted and v.dtype.kind in "iuf"), None)


def _select(snapshots: Snapshots, setting: str, value: float) -> Snapshots:
    """Select on the label that `temperature` or `field` stands for, if the file has one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{setting}={value} must be one number.")
    if name := _label(snapshots, setting):
        return select_snapshots(snapshots, {name: value})
    if setting == "temperature" and value > 0 and (name := _label(snapshots, "beta")):
        return select_snapshots(snapshots, {name: 1 / value})
    bare = {k: v for k, v in snapshots.labels.items() if k.startswith(("column", "path"))}
    bare = {k: v for k, v in bare.items() if k.startswith("column") or not is_index(v)}
    unnamed = [name for name, each in bare.items() if varies(each) and matches(each, value).any()]
    if len(unnamed) == 1:
        return select_snapshots(snapshots, {unnamed[0]: value})
    note = Finding(f"The file labels no {setting}, so {setting}={value} only tags the run.", "tag")
    return replace(snapshots, notes=(*snapshots.notes, note))


def _meaning(name: str) -> str:
    return "temperature" if role(name) in ("temperature", "beta") else name


def _refuse_mixture(snapshots: Snapshots, select: Mapping[str, Any]) -> None:
    ranged = {_meaning(name) for name, wanted in select.items() if parse_range(wanted)}
    mixed = [k for k, v in snapshots.labels.items() if varies(v) and _meaning(k) not in ranged]
    if not mixed:
        return
    name = min(mixed, key=lambda name: role(name) not in ("temperature", "field"))
    values = snapshots.labels[name]
    first = show_values(values[:1])
    if values.dtype.kind == "f" and len(np.unique(values)) > len(values) / 2:
        low, high = np.quantile(values, [0.4, 0.6])
        override = f"a range, as in 'system.select={{{name}:[{low:.3g},{high:.3g}]}}'"
    elif name in (_label(snapshots, "temperature"), _label(snapshots, "field")):
        override = f"system.{role(name)}={first}"
    else:
        override = f"'system.select={{{name}:{first}}}'"
    raise InputError(
        f"The file mixes ensembles: {name} takes the values {show_values(values)}.\n"
        f"Choose one with {override}, sweep several with -m, or pool them with 'system.labels=[]'."
    )


def _observables(snapshots: Snapshots) -> dict[str, float]:
    found = {}
    for wanted in ("temperature", "field", "beta"):
        if name := _label(snapshots, wanted):
            # Through text, so that float32's 2.3 stays 2.3.
            values = snapshots.labels[name]
            found[wanted] = float(values.mean() if varies(values) else str(values[0]))
    if beta := found.pop("beta", None):
        found.setdefault("temperature", 1 / beta)
    return found


def _sample(data: Any, symmetries: Sequence[str], observables: dict[str, float]) -> Sample:
    symmetries = (symmetries,) if isinstance(symmetries, str) else tuple(symmetries or ())
    data = replace(data, symmetries=symmetries)
    return Sample(data, observables, tuple(Findings().add(data.notes).warnings))


@dataclass(frozen=True)
class File:
    """Snapshots of a lattice from a user's file.

    `path`, `key`, `shape`, `columns`, `labels`, `select`, `header` and `channels` go to
    `load_snapshots`. `temperature` and `field` select on the label of that meaning, or only tag
    the run if the file has none. `mask` is a key in the same file, or a file. The rest are declared
    on the `Snapshots`.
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
        for setting, value in (("temperature", self.temperature), ("field", self.field)):
            if value is not None:
                snapshots = _select(snapshots, setting, value)
        _refuse_mixture(snapshots, self.select or {})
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
        return _sample(replace(snapshots, **declared), self.symmetries, _observables(snapshots))

    def fingerprint(self) -> str:
        """A hash of every file that is read, and of any labels in their names."""
        files = find_files(self.path)
        beside = linked_files(files, self.key, self.mask)
        if self.mask is not None and str(self.mask) != "auto":
            beside += {find_mask(str(self.mask), files[0])[0]} - {files[0]}
        labels = labels_in_names(files)
        for name, values in numbers_in_names(files).items():
            tagged = any(matches(values, each).any() for each in (self.temperature, self.field))
            tagged = tagged and not labels and not is_index(values)
            if tagged or name in f"{self.select}{self.labels}":
                labels[name] = values
        named = {name: values.tolist() for name, values in labels.items()}
        return hashlib.sha256(f"{fingerprint(files + beside)}{named}".encode()).hexdigest()


class ParticleFile(Request):
    """Frames of particles from a user's file.

    It takes the arguments of `load_particles`. `symmetries` are declared on the `Particles`, and
    `temperature`, `pressure` and `packing_fraction` only tag the run.
    """

    def sample(self, seed: int) -> Sample:
        """The frames. The seed has no effect."""
        found = read_particles(self)
        if self.masses is None and found.masses and found.length_unit:
            listed = ", ".join(map("{} {:.5g}".format, found.names[:8], found.masses))
            text = f"Took the masses to be {listed} daltons. Override with masses=..."
            found = replace(found, notes=(*found.notes, Finding(text, "masses")))
        return _sample(found, self.symmetries, {})

    def fingerprint(self) -> str:
        """A hash of every file that is read."""
        return fingerprint(files_read(self))

"""Choosing the snapshots among a file's arrays, and the small arrays that may label them."""

import fnmatch
import re
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.containers import open_container
from mice.readers.formats.entries import Entry, list_keys
from mice.readers.labels import role
from mice.readers.paths import natural_key
from mice.readers.stored import Stored, check_size

_SPLIT = re.compile(r"train|test|val(?!ues)", re.I)
_COUNTING = re.compile(
    r"(n_?)?(t|time.*|.*step|frame|sample|snapshot|sweep|iter.*|config.*|replica|run|draw)s?", re.I
)


def _guess_key(path: Path, entries: dict[str, Entry]) -> str:
    for least, axes in ((4, 2), (2, 2), (2, 1), (0, 0)):
        found = {k: e for k, e in entries.items() if sum(s >= least for s in e.shape) >= axes}
        found = {k: e for k, e in found.items() if not e.link} or found
        # An array that is like one snapshot of another is its mask, its mean or its couplings.
        one = {
            part for e in found.values() for part in (e.shape[1:], e.shape[:-1]) if len(part) > 1
        }
        if len(keys := [k for k, e in found.items() if e.shape not in one]) == 1:
            return keys[0]
        if found:
            break
    raise InputError(
        f"Say which array of {path} holds the snapshots, with key=... (a pattern such as "
        f"key='frame_*' takes several). Its keys are: {list_keys(entries)}."
    )


def _find_keys(path: Path, entries: dict[str, Entry], key: str) -> list[str]:
    key = str(key).strip("/")
    if key in entries:
        return [key]
    for pattern in (key, f"{key}/*", key.replace(".", "/")):
        found = [k for k in fnmatch.filter(entries, pattern) if entries[k].size > 1]
        if tables := [k for k in found if len(entries[k].shape) > 1] or found:
            return sorted(tables, key=natural_key)
    raise InputError(f"{path} has no key={key}. Its keys are: {list_keys(entries)}.")


def _extras(entries: dict[str, Entry], key: str, taken: set[str]) -> dict[str, np.ndarray]:
    """The small arrays in the groups above an array, and its attributes. The nearest wins."""
    extras = {}
    most = max(entries[key].size // 2, *entries[key].shape, 1)
    for name in sorted(entries, key=lambda name: name.count("/")):
        group, _, base = name.rpartition("/")
        entry = entries[name]
        near = not group or f"{key}/".startswith(f"{group}/") or group.lower().startswith("param")
        same_split = _SPLIT.findall(base) in ([], _SPLIT.findall(key))
        if near and same_split and name not in taken and not entry.pickled and entry.size <= most:
            try:
                values = np.squeeze(entry.load())
            except InputError:  # A ragged cell array labels nothing.
                continue
            if values.dtype.kind in "biufUS" and values.ndim <= 2 and values.size:
                extras[base] = values.astype(str) if values.dtype.kind == "S" else values
    return extras


def _keys(path: Path, entries: dict[str, Entry], key: str | None) -> list[str]:
    if key is None and not any(entry.shape for entry in entries.values()):
        for entry in entries.values():
            entry.load()  # A link whose file is missing says so.
    return [_guess_key(path, entries)] if key is None else _find_keys(path, entries, key)


def _by_axes(stored: Stored, axes: tuple[str, ...]) -> Stored:
    """Put first the axes whose names say that they count snapshots or ensembles."""
    counts = [bool(_COUNTING.fullmatch(a)) or role(a) in ("temperature", "beta") for a in axes]
    if len(axes) == stored.values.ndim and any(counts) and not all(counts):
        stored.values = stored.values.transpose(np.argsort(np.logical_not(counts), kind="stable"))
        stored.counted = sum(counts)
        for axis, counted in zip(axes, counts, strict=True):
            if not counted:  # Its coordinates, such as y, label nothing.
                stored.extras.pop(axis, None)
    return stored


def survey_arrays(path: Path, kind: str, key: str | None, mask: object) -> tuple[int, list[Path]]:
    """From headers alone: the number of sites, and the other files that reading them draws on."""
    with open_container(path, kind) as entries:
        keys = _keys(path, entries, key)
        labels = [k for k in entries if role(k.rpartition("/")[2]) not in (None, "ignored")]
        linked = any(entries[k].link for k in keys)
        used = entries if linked else [*labels, *entries.keys() & {str(mask).strip("/")}]
        return sum(entries[k].size for k in keys), [f for k in used if (f := entries[k].link)]


def read_arrays(path: Path, kind: str, key: str | None, before: int) -> dict[str, Stored]:
    """The array that `key` names, or each that it matches, after `before` sites of other files."""
    with open_container(path, kind) as entries:
        if kind == "npy" and key is not None:
            raise InputError(f"{path} holds one array and has no keys. Leave out key=...")
        keys = _keys(path, entries, key)
        check_size(before + sum(entries[k].size for k in keys), path)
        notes = []
        if key is None and len(entries) > 1:
            notes.append(f"Read the array {keys[0]}. Override with key=...")
        found = {}
        taken = set(keys)
        others = {name: entry for name, entry in entries.items() if name not in taken}
        for name in keys:
            values = entries[name].load()
            if values.dtype.kind == "S":
                values = values.astype(str)
            if values.dtype.kind not in "biufcU":
                raise InputError(
                    f"{name} in {path} holds records or objects. Save the snapshots as one "
                    "array of numbers."
                )
            if values.size < 2:
                raise InputError(
                    f"{name} in {path} holds no snapshots: its shape is {values.shape}."
                )
            extras = _extras({**others, name: entries[name]}, name, taken)
            stored = Stored(values, extras, [*notes], matlab=kind[:3] == "mat")
            found[f"{path}:{name}"] = _by_axes(stored, entries[name].axes)
        return found

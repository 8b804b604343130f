"""Choosing the snapshots among a file's arrays, and the small arrays that may label them."""

import fnmatch
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.format import EVERYTHING, Format, Key, LatticeRequest, Stored, check_size
from mice.readers.formats.entries import Entries, Entry, Opener, ask_key
from mice.readers.formats.positions import position_links, read_position_arrays
from mice.readers.layout.sites import components, reduce_vectors
from mice.readers.paths import first_bytes, natural_key, reading
from mice.readers.spellings import THERMAL, role
from mice.readers.stacks import from_arrays

_SPLIT = re.compile(r"train|test|val(?!ues)", re.I)
_WORD = r"[^\s,\[\]()']+"
_CHANNEL = re.compile(r"(channel|component|comp|band|colou?r|rgb)s?", re.I)
_COUNTS = r"(n_?)?(t|time.*|.*step|frame|sample|snapshot|sweep|iter.*|config.*|replica|run|draw)s?"


def _guess_keys(path: Path, entries: Entries) -> list[str]:
    if not any(entry.shape for entry in entries.values()):
        for entry in entries.values():
            entry.load()  # A link whose file is missing says so.
    for least, axes in ((4, 2), (2, 2), (2, 1), (0, 0)):
        found = {k: e for k, e in entries.items() if sum(s >= least for s in e.shape) >= axes}
        found = {k: e for k, e in found.items() if not e.link} or found
        # An array that is like one snapshot of another is its mask, its mean or its couplings.
        one = {s for e in found.values() for s in (e.shape[1:], e.shape[:-1]) if len(s) > 1}
        if len(keys := [k for k, e in found.items() if e.shape not in one]) == 1:
            return keys
        if (family := components(keys)) and len({entries[k].shape for k in family}) == 1:
            return family
        if found:
            break
    how = "with key=... (a pattern such as key='frame_*' takes several)"
    raise ask_key(f"Say which array of {path} holds the snapshots, {how}.", entries)


def _listed(key: Key, entries: Entries) -> list[str]:
    """The one array that a key names, or the channels that a list of keys does."""
    words = [str(key)] if str(key).strip("/") in entries else re.findall(_WORD, str(key))
    names = [word.strip("/") for word in words]
    return names if entries.keys() >= set(names) else []


def _keys(path: Path, entries: Entries, key: Key | None) -> list[str]:
    if key is None:
        return _guess_keys(path, entries)
    if (names := _listed(key, entries)) and len({entries[k].shape for k in names}) > 1:
        raise ask_key(f"The channels key={key} of {path} differ in shape.", entries)
    if names:
        return names
    key = str(key).strip("/")
    for pattern in (key, f"{key}/*", key.replace(".", "/")):
        found = [k for k in fnmatch.filter(entries, pattern) if entries[k].size > 1]
        if tables := [k for k in found if len(entries[k].shape) > 1] or found:
            return sorted(tables, key=natural_key)
    raise ask_key(f"{path} has no key={key}.", entries)


def _extras(entries: Entries, key: str, own: Entry) -> dict[str, np.ndarray]:
    """The small arrays in the groups above an array, and its attributes. The nearest wins."""
    extras = {}
    most = max(own.size // 2, *own.shape, 1)
    for name in sorted(entries, key=lambda name: name.count("/")):
        group, _, base = name.rpartition("/")
        entry = entries[name]
        near = not group or f"{key}/".startswith(f"{group}/") or group.lower().startswith("param")
        same_split = _SPLIT.findall(base) in ([], _SPLIT.findall(key))
        if near and same_split and not entry.pickled and entry.size <= most:
            with suppress(InputError):  # A ragged cell array labels nothing.
                values = np.squeeze(entry.load())
                if values.dtype.kind in "biufUS" and values.ndim <= 2 and values.size:
                    extras[base] = values.astype(str) if values.dtype.kind == "S" else values
    return extras


def _by_axes(stored: Stored, axes: tuple[str, ...]) -> Stored:
    """Put first the axes whose names say that they count snapshots or ensembles."""
    if len(axes) == stored.values.ndim and stored.channels is None:
        stored.channels = next((i for i, a in enumerate(axes) if _CHANNEL.fullmatch(a)), None)
    if stored.channels is not None:
        axes = tuple(axis for i, axis in enumerate(axes) if i != stored.channels)
        reduce_vectors(stored)
    counts = [bool(re.fullmatch(_COUNTS, a, re.I)) or role(a) in THERMAL for a in axes]
    if len(axes) == stored.values.ndim and any(counts) and not all(counts):
        stored.values = stored.values.transpose(np.argsort(np.logical_not(counts), kind="stable"))
        stored.counted = sum(counts)
        for axis, counted in zip(axes, counts, strict=True):
            if not counted:  # Its coordinates, such as y, label nothing.
                stored.extras.pop(axis, None)
    return stored


def _survey(opener: Opener, path: Path, key: Key | None, mask: object) -> tuple[int, list[Path]]:
    with opener(path) as entries:
        keys = _keys(path, entries, key)
        labels = [k for k in entries if role(k.rpartition("/")[2]) not in (None, "ignored")]
        linked = any(entries[k].link for k in keys)
        used = entries if linked else [*labels, *entries.keys() & {str(mask).strip("/")}]
        return sum(entries[k].size for k in keys), [f for k in used if (f := entries[k].link)]


def _load(entry: Entry, what: str) -> np.ndarray:
    values = entry.load()
    if values.dtype.kind not in "biufcUS":
        raise InputError(f"{what} holds records or objects. Save one array of numbers.")
    if values.size < 2:
        raise InputError(f"{what} holds no snapshots: its shape is {values.shape}.")
    return values.astype(str) if values.dtype.kind == "S" else values


def one_array(opener: Opener, path: Path, key: Key | None) -> np.ndarray:
    """As it is stored."""
    with reading(path), opener(path) as entries:
        return _load(entries[_keys(path, entries, key)[0]], str(path))


def _snapshots(opener: Opener, files: Sequence[Path], request: LatticeRequest) -> Stored:
    """From the array that `key` names in each file, or from each that it matches."""
    found, sites = {}, 0
    for path in files:
        matlab = first_bytes(path).startswith(b"MATLAB")
        with reading(path), opener(path) as entries:
            keys = _keys(path, entries, request.key)
            check_size(sites := sites + sum(entries[k].size for k in keys), path)
            taken = set(keys)
            others = {name: entry for name, entry in entries.items() if name not in taken}
            joint = len(keys) > 1 and (request.key is None or _listed(request.key, entries))
            for name, *rest in [keys] if joint else zip(keys):
                entry, values = entries[name], _load(entries[name], f"{name} in {path}")
                stored = Stored(values, _extras(others, name, entry), matlab=matlab)
                if rest:
                    values = np.stack([values, *(_load(entries[k], k) for k in rest)], axis=-1)
                    stored.values, stored.channels = values, values.ndim - 1
                    stored.note("channels", f"Read {', '.join(keys)} as the channels of one field.")
                elif request.key is None and len(entries) > 1:
                    stored.note("key", f"Read the array {name}. Override with key=...")
                if request.channels is not None and any(entry.axes) and not rest:
                    stored.channels = request.channels + values.ndim * (request.channels < 0)
                found[f"{path}:{name}"] = _by_axes(stored, entry.axes)
    return from_arrays(found, request)


def container(name: str, signature: bytes, suffixes: str, opener: Opener, **own: Any) -> Format:
    """A format of named arrays, which may be snapshots or particles."""
    frames, snapshots = partial(read_position_arrays, opener), partial(_snapshots, opener)
    kind = Format(name, signature, suffixes, frames, "declared", EVERYTHING, snapshots, rank=2)
    links, survey = partial(position_links, opener), partial(_survey, opener)
    kind = replace(kind, settings="key columns", companions=links, survey=survey, arrays=opener)
    return replace(kind, **own)

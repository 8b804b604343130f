"""Particles in binary files: GSD, and arrays in npy, npz, HDF5 or MATLAB files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.containers import Entry, list_keys, open_container
from mice.readers.formats.frames import Frame, check_count, rectangular

_POSITIONS = ("positions", "position", "pos", "coordinates", "coords", "xyz", "xy", "r", "x")
_BOXES = ("box", "boxes", "box_size", "boxsize", "box_length", "cell", "l")
_SPECIES = ("species", "types", "type", "typeid")


def read_gsd(path: Path) -> Iterator[Frame]:
    import gsd.hoomd

    with gsd.hoomd.open(str(path), "r") as trajectory:
        if len(trajectory):
            check_count(len(trajectory) * int(trajectory[0].particles.N), path)
        for frame in trajectory:
            dim = int(frame.configuration.dimensions)
            box = np.asarray(frame.configuration.box, dtype=float)
            cell = np.diag(box[:3])
            cell[np.tril_indices(3, -1)] = box[3:]
            sides = rectangular(cell[:dim, :dim], path)
            positions = np.asarray(frame.particles.position[:, :dim], dtype=float)
            yield Frame(positions, sides, -sides / 2, np.asarray(frame.particles.typeid))


def _named(entries: dict[str, Entry], names: tuple[str, ...]) -> str | None:
    found = (k for name in names for k in entries if k.rpartition("/")[2].lower() == name)
    return next(found, None)


def _position_key(path: Path, entries: dict[str, Entry], key: str | None) -> str:
    if key is None:
        fitting = {
            name: entry
            for name, entry in entries.items()
            if entry.pickled or (len(entry.shape) in (2, 3) and entry.shape[-1] in (2, 3))
        }
        fitting.pop(_named(entries, _BOXES) or "", None)
        only = fitting if len(entries) > 1 else entries
        key = next(iter(only)) if len(only) == 1 else _named(fitting, _POSITIONS)
    if key is None or (key := str(key).strip("/")) not in entries:
        raise InputError(
            f"Say which array of {path} holds the positions, with key=... "
            f"Its keys are: {list_keys(entries)}."
        )
    return key


def _boxes(box: np.ndarray, frames: int, dim: int, path: Path) -> np.ndarray:
    """Side lengths per frame, from one side, the sides, edge vectors, or any of them per frame."""
    box = np.squeeze(box).astype(float)
    if box.ndim >= 2 and box.shape[-1] == box.shape[-2] and (box.ndim == 3 or (box == 0).any()):
        box = np.array([rectangular(cell, path) for cell in box.reshape(-1, *box.shape[-2:])])
    elif box.ndim == 1 and len(box) == frames and len(box) not in (dim, 2):
        box = box[:, None]
    box = np.atleast_2d(box)
    if box.ndim > 2 or len(box) not in (1, frames) or box.shape[1] > 3:
        raise InputError(f"The box in {path} has shape {box.shape}. Give its sides with box=...")
    return np.broadcast_to(box, (frames, box.shape[1] if box.shape[1] > 1 else dim))


def read_position_arrays(path: Path, kind: str, key: str | None, own_box: bool) -> list[Frame]:
    """Frames from an array of shape (frames, particles, dim) or (particles, dim)."""
    with open_container(path, kind) as entries:
        key = _position_key(path, entries, key)
        check_count(entries[key].size // max((1, *entries[key].shape[-1:])), path)
        values = entries[key].load()
        if values.ndim not in (2, 3) or values.shape[-1] not in (2, 3) or not values.size:
            raise InputError(
                f"{key} in {path} has shape {values.shape}, but positions have shape "
                "(frames, particles, 2 or 3)."
            )
        values = values.astype(float).reshape(-1, *values.shape[-2:])
        boxes = species = None
        if own_box and (name := _named(entries, _BOXES)):
            boxes = _boxes(entries[name].load(), len(values), values.shape[-1], path)
        if name := _named(entries, _SPECIES):
            kinds = np.squeeze(entries[name].load())
            if kinds.shape in (values.shape[:2], values.shape[1:2]):
                species = np.broadcast_to(kinds, values.shape[:2])
    return [
        Frame(
            positions,
            box=None if boxes is None else boxes[i],
            species=None if species is None else species[i],
        )
        for i, positions in enumerate(values)
    ]

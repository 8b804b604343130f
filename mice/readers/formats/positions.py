"""Particles as arrays in npy, npz, HDF5 or MATLAB files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.containers import Entry, list_keys, open_container
from mice.readers.frames.cells import cell_from
from mice.readers.frames.frame import Frame, Record, check_count

__all__ = ["read_position_arrays"]

_POSITIONS = ("positions", "position", "pos", "coordinates", "coords", "xyz", "xy", "r", "x")
_BOXES = ("box", "boxes", "box_size", "boxsize", "box_length", "cell", "l")
_SPECIES = ("species", "types", "type", "typeid")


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


def _cells(box: np.ndarray, frames: int, dim: int, path: Path) -> np.ndarray:
    """A cell per frame, from one side, the sides, six numbers, vectors, or any per frame."""
    box = np.squeeze(box).astype(float)
    square = box.ndim >= 2 and box.shape[-1] == box.shape[-2] <= 3
    # Three frames' sides are a square array too, but its rows are nearly parallel.
    if square and (
        box.ndim == 3
        or abs(np.linalg.det(box)) > 0.1 * np.linalg.norm(box, axis=1).prod()
        or (box == 0).any()
    ):
        box = box.reshape(-1, box.shape[-1] ** 2)
    elif box.ndim == 1 and len(box) == frames and len(box) not in (dim, 2):
        box = box[:, None]
    box = np.atleast_2d(box)
    if box.ndim > 2 or len(box) not in (1, frames) or box.shape[1] not in (1, 2, 3, 4, 6, 9):
        raise InputError(f"The box in {path} has shape {box.shape}. Give its sides with box=...")
    cells = np.array([cell_from(np.repeat(row, dim) if len(row) == 1 else row) for row in box])
    return np.broadcast_to(cells, (frames, *cells.shape[1:]))


def read_position_arrays(path: Path, kind: str, key: str | None, own_box: bool) -> Iterator[Record]:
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
        cells = species = None
        if own_box and (name := _named(entries, _BOXES)):
            cells = _cells(entries[name].load(), len(values), values.shape[-1], path)
        if name := _named(entries, _SPECIES):
            kinds = np.squeeze(entries[name].load())
            if kinds.shape in (values.shape[:2], values.shape[1:2]):
                species = np.broadcast_to(kinds, values.shape[:2])
    for i, positions in enumerate(values):
        roster = {} if species is None else {"species": species[i]}
        yield Record(
            partial(Frame, positions, None if cells is None else cells[i], roster=roster), i
        )

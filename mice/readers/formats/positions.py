"""Particles as arrays in npy, npz, HDF5, NetCDF or MATLAB files."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, repeat, starmap
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Arrays, Request, frame_of
from mice.readers.formats.blocks import ByStep
from mice.readers.formats.entries import Entries, Entry, Opener, as_text, ask_key
from mice.readers.frames.cells import cell_from, is_hoomd
from mice.readers.frames.species import MEANINGS, by_atomic_number
from mice.readers.spellings import spelt
from mice.readers.tables.coordinates import table_frames
from mice.readers.tables.table import Table
from mice.readers.units import EV, in_si, metres, with_units

_POSITIONS = "positions position pos coordinates coords xyz xy r x"
_BOXES = "box boxes box_size boxsize box_length cell l cell_lengths edges"
_ELEMENTS = "symbols? elements? numbers atomic_numbers nuclear_charges z"
_PER_ATOM = {key: each for key, each in MEANINGS.items() if key != "orientations"}
_PER_ATOM |= {"species": f"{MEANINGS['species']} {_ELEMENTS}", "frame": "frames?"}


def _bare(key: str) -> str:
    """H5MD keeps each array in NAME/value."""
    return key.removesuffix("/value").rpartition("/")[2].lower()


def _named(entries: Entries, spellings: str) -> list[str]:
    """The keys with these names, in their order."""
    names = spelt(spellings, dict.fromkeys(map(_bare, entries)))
    return [key for name in names for key in entries if _bare(key) == name]


def _position_key(path: Path, entries: Entries, key: str | None) -> str:
    if key is None:
        boxes = _named(entries, f"{_BOXES} cell_angles cell_origin forces?")
        rows = [k for k, e in entries.items() if e.pickled or e.shape[1:][-1:] in ((2,), (3,))]
        fitting = {k: entries[k] for k in rows if k not in boxes and len(entries[k].shape) < 4}
        only = fitting if len(entries) > 1 else entries
        key = next(iter(only if len(only) == 1 else _named(fitting, _POSITIONS)), None)
    if key is None or (key := str(key).strip("/")) not in entries:
        raise ask_key(f"Say which array of {path} holds the positions, with key=...", entries)
    return key


def position_links(opener: Opener, path: Path, request: Request) -> list[Path]:
    """The other files that hold the positions, or what is read with them."""
    with opener(path) as entries:
        names = " ".join([_BOXES, *_PER_ATOM.values(), "forces force energies energy"])
        keys = [_position_key(path, entries, request.key), *_named(entries, names)]
        return [link for each in keys if (link := entries[each].link)]


def _box_rows(box: np.ndarray, frames: int, dim: int) -> np.ndarray:
    """A row of numbers for each box, be it one side, the sides, six numbers, or vectors."""
    if box.ndim >= 2 and box.shape[-1] == box.shape[-2] <= 3:
        # The sides of three frames are a square array too, but its rows are nearly parallel.
        upright = np.linalg.norm(box, axis=-1).prod()
        if box.ndim == 3 or (box == 0).any() or abs(np.linalg.det(box)) > 0.1 * upright:
            return box.reshape(-1, box.shape[-1] ** 2)
    if box.ndim == 1 and len(box) == frames not in (dim, 2) and box.max() < 2 * box.min():
        return box[:, None]
    if box.shape[-1:] == (4,):
        raise ValueError("four numbers may be bounds or vectors")
    return np.atleast_2d(box)


def _steps(entries: Entries, *keys: str) -> list[np.ndarray] | None:
    """The time steps of two of H5MD's arrays, if they were saved at different ones."""
    names = [key.removesuffix("value") + "step" for key in keys if key.endswith("/value")]
    steps = [entries[name].load() for name in names if name in entries and entries[name].shape]
    return steps if len(steps) == 2 and not np.array_equal(steps[0], steps[1]) else None


def _cells(entries: Entries, key: str, frames: int, dim: int, path: Path) -> Iterable[Any]:
    """The cell of each frame, its origin, and which axes are periodic."""
    if not (keys := _named(entries, _BOXES)):
        return repeat(())
    box = np.squeeze(entries[keys[0]].load())
    if (steps := _steps(entries, keys[0], key)) and len(box) == len(steps[0]) > 1:
        box = box[np.searchsorted(steps[0], steps[1][:frames]).clip(max=len(box) - 1)]
    try:
        if angles := _named(entries, "cell_angles"):
            box = np.concatenate([box, np.squeeze(entries[angles[0]].load())], axis=-1)
        rows = _box_rows(box.astype(float), frames, dim)
        if rows.ndim > 2 or len(rows) not in (1, frames):
            raise ValueError("not one for each frame")
        cells = [cell_from(np.repeat(row, dim) if len(row) == 1 else row) for row in rows]
    except ValueError as error:
        what = f"{keys[0]} in {path}, of shape {box.shape},"
        raise InputError(f"{what} is no cell. Give one with box=...") from error
    origins = [-cell.sum(0) / 2 if is_hoomd(rows[0]) else None for cell in cells]
    for name in _named(entries, "cell_origin"):
        origins = list(np.broadcast_to(entries[name].load(), (len(cells), 3)))
    words = as_text(entries[keys[0]].attributes.get("boundary", "")).split()
    periodic = tuple(word == "periodic" for word in words) if len(words) >= dim else None
    found = [*zip(cells, origins, repeat(periodic))]
    return repeat(found[0]) if len(found) == 1 else found


def _per_atom(entries: Entries, attributes: Mapping[str, Any], frames: int, count: int) -> Arrays:
    """The arrays with a value for each particle, as (frames, particles)."""
    found: Arrays = {}
    keys = {}
    for meaning, names in _PER_ATOM.items():
        for key in _named(entries, names):
            sides = tuple(side for side in entries[key].shape if side > 1)
            fits = sides in ((count,), (frames, count)) and (meaning != "frame" or frames == 1)
            if fits and meaning not in found and (meaning == "species" or not entries[key].pickled):
                values = np.squeeze(entries[key].load())
                if meaning == "species" or values.dtype.kind in "iuf":
                    found[meaning], keys[meaning] = values, key
    words = as_text(attributes.get("symbols", "")).split()
    if "species" not in found and len(words) == count:
        found["species"], keys["species"] = np.array(words), "symbols"
    if "species" in found:
        by_ase = as_text(attributes.get("program", "")) == "ASE"
        certain = by_ase or spelt(_ELEMENTS, [_bare(keys["species"])])
        if certain and found["species"].dtype.kind in "US":
            found["element"] = found["species"].astype(str)
        elif certain or "masses" in found:
            found |= by_atomic_number(found["species"], None if certain else found["masses"])
    return {meaning: np.broadcast_to(values, (frames, count)) for meaning, values in found.items()}


def _series(entries: Entries, key: str, request: Request, what: str) -> tuple[Iterator[Any], str]:
    """The "forces" or the "energies" of each frame of the positions at `key`, and their unit."""
    names = {name: name for name in entries} | {_bare(name): name for name in reversed(entries)}
    if not (found := request.key_of(what, names)) or names[found] == key:
        return repeat(None), ""
    entry, shape = entries[names[found]], (1, *entries[key].shape)[-3:]
    steps = _steps(entries, names[found], key)
    count = len(steps[0]) if steps else shape[0]
    sides = [side for side in entry.shape if side != 1]
    fitting = [shape[1:]] if what == "forces" else [(), shape[1:2]]
    if entry.pickled or all(sides != [s for s in (count, *each) if s != 1] for each in fitting):
        cause = f"{names[found]} in {request.path} has shape {entry.shape}, unlike the {what}"
        if getattr(request, what) not in (None, "auto"):
            raise InputError(f"{cause} of {shape} positions.")
        if len(found) > 2 and sides:
            request.findings.warn(what, f"{cause} of {shape} positions, and is left out.")
        return repeat(None), ""
    streamed = entry.rows and len(entry.shape) == 3 and entry.shape[0] == count
    rows = entry.rows() if entry.rows and streamed else iter(entry.load().reshape(count, -1))
    if steps:
        rows = map(ByStep(zip(steps[0], rows, strict=False)), steps[1])
    by_ase = as_text(entry.attributes.get("program", "")) == "ASE"
    return chain(rows, repeat(None)), entry.unit or by_ase * ("eV/Å" if what == "forces" else "eV")


def _require_frames_first(head: np.ndarray, what: str) -> None:
    """Refuse (particles, frames, dim), in which each "frame" is the short path of one particle."""
    if min(head.shape[:2]) >= 8:
        between, within = (np.median(np.abs(np.diff(head, axis=axis)).sum(-1)) for axis in (0, 1))
        if within < 0.1 * between and np.median(head.std(1)) < 0.5 * np.median(head.std(0)):
            cause = f"The first axis of {what} seems to count particles, and the second frames."
            raise InputError(f"{cause} Save positions.swapaxes(0, 1).")


def _stack(entry: Entry, what: str) -> tuple[tuple[int, ...], Iterator[np.ndarray]]:
    """The shape (frames, particles, columns), and each frame's array."""
    shape: tuple[int, ...] = entry.shape
    if len(entry.shape) == 3 and entry.rows and entry.size:
        stack = entry.rows()
    else:
        values = entry.load()
        shape = (*values.shape, len(values.dtype.names)) if values.dtype.names else values.shape
        stack = iter(values if len(shape) == 3 else [values])
    if len(shape) not in (2, 3) or 0 in shape or not 2 <= shape[-1] <= 32:
        raise InputError(f"{what} has shape {shape}, and not (frames, particles, 2 or 3).")
    return (1, *shape)[-3:], stack


def _is_plain(rows: np.ndarray) -> bool:
    """Whether every column is a coordinate. One of whole numbers among reals is a frame or type."""
    if rows.dtype.names or rows.shape[1] > 3:
        return False
    whole = (rows == np.rint(rows)).all(0)
    return not (len(rows) >= 16 and whole.sum() == 1 and np.ptp(rows[:, whole]) > 0)


def read_position_arrays(opener: Opener, path: Path, request: Request) -> Iterator[Frame]:
    """Frames from an array of shape (frames, particles, dim), or from a table of particles."""
    with opener(path) as entries:
        key = _position_key(path, entries, request.key)
        groups = {*PurePosixPath(key).parents}  # The arrays nearest to the positions come first.
        order = sorted(entries, key=lambda name: -len(groups & {*PurePosixPath(name).parents}))
        entries = {name: entries[name] for name in order}
        entry, what = entries[key], str(path) if key == path.name else f"{key} in {path}"
        request.admit(*(1, 1, *entry.shape[:-1])[-2:])
        (total, count, width), stack = _stack(entry, what)
        first = next(stack)
        if not first.dtype.names and first.dtype.kind not in "iuf":
            raise InputError(f"{what} holds no real numbers.")
        arrays = _per_atom(entries, entry.attributes, total, count)
        tabular = request.columns is not None or "frame" in arrays or not _is_plain(first)
        if not tabular and total >= 8:
            with suppress(EOFError), np.errstate(all="ignore"):
                _require_frames_first(np.array(list(islice(_stack(entry, what)[1], 8))), what)

        def split(index: int, rows: np.ndarray) -> Iterable[Frame]:
            own = {meaning: values[index % len(values)] for meaning, values in arrays.items()}
            if not tabular:
                return [Frame(rows, arrays=own)]
            names = [*"xyz"[:width]] if _is_plain(rows) else [*(rows.dtype.names or ())]
            panels = [rows[name].reshape(-1, 1) for name in names] if rows.dtype.names else [rows]
            return table_frames(Table(what, panels, names), request, beside=own)

        frames: Any = chain.from_iterable(starmap(split, enumerate(chain([first], stack))))
        if total == 1:
            total = len(frames := list(frames))
        cells = _cells(entries if request.box is None else {}, key, total, min(width, 3), path)
        others = {key: entry} if tabular else entries
        forces, force_unit = _series(others, key, request, "forces")
        energies, energy_unit = _series(others, key, request, "energies")
        unit, units = metres(entry.unit), (in_si(force_unit), in_si(energy_unit))
        for bare, cell, force, energy in zip(frames, cells, forces, energies, strict=False):
            found = {**bare.arrays, "positions": bare.positions, "energies": energy}
            found |= {} if force is None else {"forces": force.reshape(count, width)}
            frame = with_units(frame_of(found, *cell, length_unit=unit or bare.length_unit), *units)
            if "h5md/version" in entries and force is None and energy is None:
                frame = replace(frame, energy_unit=EV)  # So that it, too, is brought to Å.
            yield frame

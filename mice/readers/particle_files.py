"""`load_particles`: from a path to frames of particles in a rectangular box."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.containers import CONTAINERS
from mice.readers.formats.frames import Frame, check_count
from mice.readers.formats.lammps import read_lammps
from mice.readers.formats.trajectories import read_gsd, read_position_arrays
from mice.readers.formats.xyz import read_xyz
from mice.readers.labels import labels_in_names, show_values
from mice.readers.paths import PathLike, file_format, find_files, natural_key, open_text, reading
from mice.snapshots import Particles

Box = float | str | Sequence[float]


def _frames(path: Path, key: str | None, own_box: bool) -> Iterable[Frame]:
    kind = file_format(path)
    if kind in CONTAINERS:
        return read_position_arrays(path, kind, key, own_box)
    if key is not None:
        raise InputError(f"{path} has no named arrays. Leave out key=...")
    if kind == "gsd":
        return read_gsd(path)
    if kind != "text":
        raise InputError(f"{path} is not a LAMMPS text dump, nor an XYZ, GSD, npy or npz file.")
    with open_text(path) as stream:
        is_dump = stream.read(4096).lstrip().startswith("ITEM:")
    return read_lammps(path) if is_dump else read_xyz(path)


def _dimension(frames: Sequence[Frame], path: PathLike, notes: list[str]) -> int:
    dim, *others = {frame.positions.shape[1] for frame in frames if len(frame.positions)}
    if others:
        raise InputError(f"The frames of {path} mix two and three coordinates.")
    if dim == 3:
        spreads = np.array([np.ptp(f.positions, axis=0) for f in frames if len(f.positions)])
        if spreads[:, 2].max() <= 1e-9 * spreads.max():
            notes.append("Every z is the same, so the frames are read as 2D.")
            return 2
    return dim


def _given_box(box: Box, dim: int) -> np.ndarray:
    try:
        parts = re.split(r"[\sx×,]+", box.strip("[]() ")) if isinstance(box, str) else box
        sides = np.array(parts, dtype=float).ravel()
    except (TypeError, ValueError):
        sides = np.empty(0)
    sides = np.repeat(sides, dim) if len(sides) == 1 else sides
    if not dim <= len(sides) <= 3 or not (np.isfinite(sides) & (sides > 0))[:dim].all():
        raise InputError(f"box={box} must be one positive side length, or {dim} for these frames.")
    return sides[:dim]


def _file_box(frames: Sequence[Frame], dim: int, path: PathLike) -> np.ndarray:
    boxes = np.array([f.box[:dim] for f in frames if f.box is not None and len(f.box) >= dim])
    if not len(boxes) or not (boxes > 0).all():
        raise InputError(f"{path} gives no box. Give its side lengths, such as box={[20] * dim}.")
    changed = ~np.isclose(boxes, boxes[0], rtol=1e-6, atol=0).all(1)
    if changed.any():
        index = int(np.argmax(changed))
        raise InputError(
            f"The box of {path} changes between frames, from {boxes[0].tolist()} to "
            f"{boxes[index].tolist()} in frame {index}. Only a constant box is read."
        )
    return boxes[0]


def _flags(periodic: bool | str | Sequence[bool], frame: Frame, dim: int) -> np.ndarray:
    if isinstance(periodic, str) and periodic == "auto":
        periodic = (frame.periodic or (True,) * dim)[:dim]
    flags = np.atleast_1d(periodic)
    if flags.dtype.kind not in "bi" or flags.shape not in ((1,), (dim,)):
        raise InputError(f"periodic={periodic} must be auto, true, false, or {dim} such flags.")
    return np.broadcast_to(flags.astype(bool), dim)


def _place(
    frames: Sequence[Frame], box: np.ndarray, periodic: np.ndarray, notes: list[str]
) -> list[np.ndarray]:
    """Positions in [0, box)."""
    dim = len(box)
    placed = [f.positions[:, :dim] - (0 if f.origin is None else f.origin[:dim]) for f in frames]
    low = np.min([each.min(0) for each in placed if len(each)], axis=0)
    high = np.max([each.max(0) for each in placed if len(each)], axis=0)
    slack = 1e-6 * box
    outside = ~periodic & ((low < -slack) | (high > box + slack))
    if (outside & (high - low > box + slack)).any():
        raise InputError(
            f"The particles span {(high - low).round(4).tolist()}, which exceeds the box "
            f"{box.tolist()} along an open axis. Check box=... and periodic=..."
        )
    if outside.any():
        notes.append("Centred the particles in the box along its open axes.")
    if frames[0].box is None and ((high - low > 1.2 * box) | (high - low < 0.8 * box)).any():
        notes.append(f"Check box=...: the particles span {(high - low).round(4).tolist()}.")
    for each in placed:
        each -= np.where(outside, (low + high - box) / 2, 0)
        each[:, periodic] %= box[periodic]
        # A tiny negative coordinate wraps to the box's side itself.
        np.clip(each, 0, np.nextafter(box, 0), out=each)
    return placed


def _species(frames: Sequence[Frame]) -> list[np.ndarray] | None:
    given = [frame.species for frame in frames if frame.species is not None]
    if len(given) < len(frames):
        return None
    found = [np.unique(each, return_inverse=True) for each in given]
    names = sorted({name for each, _ in found for name in each.tolist()}, key=natural_key)
    code = {name: i for i, name in enumerate(names)}
    return [np.array([code[n] for n in each.tolist()], dtype=int)[index] for each, index in found]


def read_particles(
    path: PathLike, key: str | None, box: Box | None, periodic: bool | str | Sequence[bool]
) -> Particles:
    """`load_particles` with the boundaries declared, which decides what is wrapped."""
    files = find_files(path)
    for name, values in labels_in_names(files).items():
        if (values != np.rint(values)).any():
            raise InputError(
                f"The files' names give {name} = {show_values(values)}. Narrow path=... to one."
            )
    frames: list[Frame] = []
    count = 0
    for file in files:
        with reading(file):
            for frame in _frames(file, key, own_box=box is None):
                count += len(frame.positions)
                check_count(count, path)
                if not np.isfinite(frame.positions).all():
                    raise InputError(f"Frame {len(frames)} of {path} holds NaN or infinity.")
                frames.append(frame)
    if not count:
        raise InputError(f"{path} holds no particles.")
    notes: list[str] = []
    dim = _dimension(frames, path, notes)
    if box is None:
        sides = _file_box(frames, dim, path)
    else:
        sides = _given_box(box, dim)
        if frames[0].box is not None and frames[0].box[:dim].all():
            stated = _file_box(frames, dim, path)
            if not np.allclose(stated, sides, rtol=1e-6):
                notes.append(f"box={sides.tolist()} overrides the file's {stated.tolist()}.")
    flags = _flags(periodic, frames[0], dim)
    return Particles(
        _place(frames, sides, flags, notes),
        sides,
        _species(frames),
        bool(flags[0]) if len(set(flags)) == 1 else tuple(flags.tolist()),
        notes=tuple(notes),
    )


def load_particles(path: PathLike, *, key: str | None = None, box: Box | None = None) -> Particles:
    """Read frames of particles, in 2D or 3D, with positions in [0, box).

    Args:
        path: A LAMMPS dump, an XYZ, extended XYZ, GSD, npy or npz file, or a folder or glob.
        key: The array of positions in a file that has several.
        box: The side lengths, or one for a square or a cube. Needed if the file gives none.

    Example:
        >>> particles = load_particles("dump.atom")
        >>> mice.estimate_excess_entropy(particles.positions, particles.box)
    """
    return read_particles(path, key, box, "auto")

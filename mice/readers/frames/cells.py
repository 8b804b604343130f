"""The ways of writing a cell, and placing particles inside it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.readers.format import Request
from mice.readers.spellings import Box
from mice.trajectory import Particles


def hoomd_cell(numbers: np.ndarray) -> np.ndarray:
    """The cell of (Lx, Ly, Lz, xy, xz, yz), whose tilts are fractions of the sides."""
    xy, xz, yz = numbers[3:]
    return numbers[:3, None] * np.array([[1, 0, 0], [xy, 1, 0], [xz, yz, 1]])


def is_hoomd(numbers: np.ndarray) -> bool:
    """Whether numbers are HOOMD's six, and neither bounds nor sides with angles."""
    return len(numbers) == 6 and min(numbers[:2]) > 0 and np.abs(numbers[3:]).max() <= 1


def cell_from(numbers: Any) -> np.ndarray:
    """A cell from its sides, its vectors in a row, (a, b, c, α, β, γ), or HOOMD's six numbers."""
    numbers = np.asarray(numbers, dtype=float).ravel()
    if len(numbers) in (2, 3):
        return np.diag(numbers)
    if len(numbers) in (4, 9):
        return numbers.reshape(-1, 2 if len(numbers) == 4 else 3)
    if is_hoomd(numbers):
        return hoomd_cell(numbers)
    if len(numbers) == 6 and (numbers[3:] > 10).all() and (numbers[:3] >= 0).all() and numbers[0]:
        alpha, beta, gamma = np.cos(np.radians(numbers[3:])).round(15)
        cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
        return numbers[:3, None] * np.linalg.cholesky(cosines)
    raise ValueError(f"{len(numbers)} numbers that are no cell")


def _encloses(cells: np.ndarray) -> bool:
    return bool(np.isfinite(cells).all() and (np.linalg.det(cells) != 0).all())


def _numbers(box: Box) -> np.ndarray:
    parts = re.split(r"[\sx×,]+", box.strip("[]() ")) if isinstance(box, str) else box
    return np.array(parts, dtype=float)


def given_sides(box: Box | None) -> np.ndarray | None:
    """The one, two or three sides that the setting `box` gives, if it gives sides."""
    with suppress(TypeError, ValueError):
        if box is not None and (sides := _numbers(box).ravel()).size <= 3 and sides.min() > 0:
            return sides
    return None


def _given_cells(box: Box, dim: int, frames: int) -> np.ndarray:
    """The cell of each frame, from the setting `box`."""
    with suppress(TypeError, ValueError):
        numbers = _numbers(box)
        if numbers.ndim < 2 or numbers.shape[-1] != numbers.shape[-2] or numbers.size == 1:
            if numbers.size in (4, 9) or not (numbers.ravel()[:dim] > 0).all():
                raise ValueError("no sides")
            numbers = cell_from(np.repeat(numbers, dim) if numbers.size == 1 else numbers)
        cells = np.broadcast_to(numbers[..., :dim, :dim], (frames, dim, dim))
        if _encloses(cells):
            return cells
    wanted = f"one positive side length, {dim} for these frames, or a cell of row vectors"
    raise InputError(f"box={str(box)[:60]} must be {wanted}.")


def _own_cells(frames: Sequence[Frame], dim: int) -> np.ndarray | None:
    """The cells that the frames give. One that is given only once holds for all."""
    cells = [f.cell[:dim, :dim] for f in frames if f.cell is not None and len(f.cell) >= dim]
    if not cells or not _encloses(np.array(cells)):
        return None
    if np.abs(np.array(cells) - cells[0]).max() <= 1e-6 * np.abs(cells[0]).max():
        return np.broadcast_to(cells[0], (len(frames), dim, dim))
    return np.array(cells) if len(cells) == len(frames) else None


def _as_box(cells: np.ndarray) -> np.ndarray:
    sides = np.diag(cells[0])
    upright = np.abs(cells - np.diag(sides)).max() <= 1e-9 * np.abs(sides).max()
    return sides.copy() if upright and (sides > 0).all() else cells.copy()


def _show(cells: np.ndarray) -> object:
    return _as_box(cells[:1]).squeeze().round(6).tolist()


def _dimension(frames: Sequence[Frame], what: object, findings: Findings) -> int:
    filled = [frame for frame in frames if len(frame.positions)]
    dim, *others = {frame.positions.shape[1] for frame in filled}
    if others:
        raise InputError(f"The frames of {what} mix two and three coordinates.")
    spreads = (np.ptp(frame.positions, axis=0) for frame in filled)
    if dim == 3 and all(spread[2] <= 1e-9 * spread.max() for spread in spreads):
        findings.note("flat", "Every z is the same, so the frames are read as 2D.")
        return 2
    return dim


def _flags(periodic: Any, frame: Frame, dim: int) -> np.ndarray:
    if isinstance(periodic, str) and periodic == "auto":
        periodic = True if frame.periodic is None else frame.periodic[:dim]
        if np.size(periodic) not in (1, dim):
            raise InputError(f"The file lacks the boundary of one of {dim} axes. Give periodic=...")
    flags = np.atleast_1d(periodic)
    if flags.dtype.kind not in "bi" or flags.shape not in ((1,), (dim,)):
        raise InputError(f"periodic={periodic} must be auto, true, false, or {dim} such flags.")
    return np.broadcast_to(flags.astype(bool), dim)


def _wrap(
    frames: Sequence[Frame], cells: np.ndarray, periodic: np.ndarray, findings: Findings
) -> list[np.ndarray]:
    """Positions inside their cells. Those that are inside already keep every digit."""
    dim, box = len(periodic), _as_box(cells)
    corners = (0.0 if f.origin is None else f.origin[:dim] for f in frames)
    placed = [f.positions[:, :dim].reshape(-1, dim) - next(corners) for f in frames]
    inverses = np.linalg.inv(cells)
    fractions = (inverse.T @ each.T for each, inverse in zip(placed, inverses, strict=True))
    ends = np.array([(each.min(1), each.max(1)) for each in fractions if each.size])
    low, high = ends[:, 0].min(0), ends[:, 1].max(0)
    span = ((high - low) * np.linalg.norm(cells[0], axis=1)).round(4).tolist()
    outside = ~periodic & ((low < -1e-6) | (high > 1 + 1e-6))
    if (outside & (high - low > 1 + 1e-6)).any():
        cause = f"The particles span {span}, which exceeds the box {_show(cells)} on an open axis."
        raise InputError(f"{cause} Check box=... and periodic=...")
    if sum(map(len, placed)) >= 16 and 0.8 < min(span) <= max(span) < 1.1 and max(high - low) < 0.5:
        cause = f"The particles span only {span} of the box {_show(cells)}."
        raise InputError(f"{cause} If they are fractions of it, multiply them by the cell.")
    if outside.any():
        findings.note("centred", "Centred the particles in the box along its open axes.")
    if frames[0].cell is None and (np.abs(high - low - 1) > 0.2).any():
        findings.warn("box", f"The particles span {span}, unlike the box. Check box=...")
    shift = np.where(outside, (1 - low - high) / 2, 0)
    for each, cell, inverse in zip(placed, cells, inverses, strict=True):
        each += shift @ cell
        if box.ndim == 1:
            rows, axes = np.divmod(np.flatnonzero((each < 0) | (each >= box)), dim)
            if len(rows):  # A tiny negative coordinate wraps to the box's side itself.
                strays = np.where(periodic[axes], each[rows, axes] % box[axes], each[rows, axes])
                each[rows, axes] = strays.clip(0, np.nextafter(box[axes], 0))
        else:
            scaled = each @ inverse
            inside = np.clip(np.where(periodic, scaled % 1, scaled), 1e-13, 1 - 1e-13)
            each += (inside - scaled) @ cell
    return placed


def place(frames: Sequence[Frame], request: Request) -> Particles:
    """The positions, inside cells with a corner at the origin, and the boundaries."""
    box, what, findings = request.box, request.path, request.findings
    dim = _dimension(frames, what, findings)
    cells = own = _own_cells(frames, dim)
    if box is not None:
        cells = _given_cells(box, dim, len(frames))
        if own is not None and (own != own[0]).any() and (cells == cells[0]).all():
            raise InputError(f"The box of {what} changes between frames. Leave out box=...")
        if own is not None and not np.allclose(own, cells, rtol=1e-6):
            findings.note("box", f"box={_show(cells)} overrides the file's {_show(own)}.")
    if cells is None:
        some = " for some frames" * any(frame.cell is not None for frame in frames)
        raise InputError(f"{what} gives no box{some}. Give its sides, such as box={[20] * dim}.")
    flags = _flags(request.periodic, frames[0], dim)
    boundaries = bool(flags[0]) if len(set(flags)) == 1 else tuple(flags.tolist())
    return Particles(_wrap(frames, cells, flags, findings), _as_box(cells), periodic=boundaries)

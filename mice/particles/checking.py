"""A user's particles, checked and put in one form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import PER_ATOM, Transform
from mice.snapshots import as_array, declared_boundaries, symmetry_names
from mice.statistics.series import first_occurrences
from mice.trajectory import MAX_PARTICLES, Particles, carried, carrying, keeping

MIN_PARTICLES = 200

SITES_PER_PARTICLE = 30
"""How many lattice sites a particle is worth, in choosing the share to train on."""


def checked_particles(particles: Particles, findings: Findings) -> Particles:
    """Float arrays inside their cells, species numbered from 0, and no duplicate frames.

    `box` is then the sides of a fixed, upright box, or else a cell for each frame.
    """
    frames = _frames(particles.positions)
    dim = frames[0].shape[1]
    if symmetry_names(particles.symmetries) & {"flip", "rotation"}:
        raise InputError("The symmetries of particles are mirror, half_turn and transpose.")
    box = _box(particles.box, len(frames), dim)
    periodic = declared_boundaries(particles.periodic, dim)
    for index, frame in enumerate(frames):
        if frame.dtype.kind not in "iuf" or not np.isfinite(frame).all():
            raise InputError(f"Frame {index} holds NaN, infinity or text. Remove or repair it.")
        inside, top = (frame, box) if box.ndim == 1 else (frame @ np.linalg.inv(box[index]), 1.0)
        if np.any((np.abs(inside / top - 0.5) > 0.5 + 1e-9) & ~np.array(periodic)):
            raise InputError(f"Frame {index} has particles outside [0, box] along an open axis.")
        inside = np.clip(np.where(periodic, inside % top, inside), 0, np.nextafter(top, 0))
        inside = inside if box.ndim == 1 else inside @ box[index]
        frames[index] = frame if frame.dtype == inside.dtype and (frame == inside).all() else inside
    particles = _with_species(carrying(particles, _stored(particles, frames)))
    particles = replace(particles, positions=frames, box=box, periodic=periodic)
    return keeping(particles, np.flatnonzero(first_occurrences(frames, findings)).tolist())


def number_density(particles: Particles) -> float:
    box = particles.box
    volume = np.prod(box) if box.ndim == 1 else np.abs(np.linalg.det(box)).mean()
    return float(np.mean([len(frame) for frame in particles.positions]) / volume)


def _frames(positions: Any) -> list[np.ndarray]:
    frames = [as_array(f, "positions") for f in positions] if hasattr(positions, "__len__") else []
    if not frames or any(f.ndim != 2 or f.shape[1] != frames[0].shape[1] for f in frames):
        raise InputError("Give positions as (frames, particles, dim), or as a list of frames.")
    dim, total = frames[0].shape[1], sum(map(len, frames))
    if dim not in (2, 3):
        raise InputError(f"The particles have {dim} coordinates; give 2 or 3.")
    if not MIN_PARTICLES <= total <= MAX_PARTICLES:
        amount = "Too little" if total < MIN_PARTICLES else "Too much"
        limits = f"{MIN_PARTICLES} to {MAX_PARTICLES:,}"
        raise InputError(f"{amount} data: {total:,} particles in all. Give {limits}.")
    return frames


def _box(given: Any, frames: int, dim: int) -> np.ndarray:
    box = as_array(given, "box sides")
    shapes = ((), (dim,), (dim, dim), (frames, dim, dim))
    if box.dtype.kind in "iuf" and box.shape in shapes and np.isfinite(box).all():
        cell = box * np.eye(dim) if box.ndim < 2 else box
        cells = np.broadcast_to(cell, shapes[-1]).astype(float)
        sides = np.diag(cells[0])
        if np.all(cells == np.diag(sides)) and np.all(sides > 0):
            return sides.copy()
        size = np.linalg.norm(cells, axis=2).prod(axis=1)
        if box.ndim > 1 and np.all(np.abs(np.linalg.det(cells)) > 1e-3 * size):
            return cells
    shown = repr(given) if box.size < 4 else f"of shape {box.shape}, or flat"
    fixed = f"{dim} positive side lengths, a cell ({dim}, {dim}) with a vector in each row"
    varying = f"a cell for each frame, ({frames}, {dim}, {dim})"
    raise InputError(f"box is {shown}; give {fixed}, or {varying}.")


def _stored(particles: Particles, frames: list[np.ndarray]) -> dict[str, list[np.ndarray]]:
    """All that is stored beside the positions, checked, with an entry for each frame."""
    checked = {}
    for name, given in carried(particles).items():
        kind = PER_ATOM.get(name)
        rows = [as_array(each, name) for each in given] if hasattr(given, "__len__") else []
        if kind is Transform.SCALAR and rows and rows[0].ndim == 0:
            rows = [as_array(given, name)] * len(frames)
        axes = 0 if kind is None else 1 if kind is Transform.SCALAR else 2
        if [each.shape for each in rows] != [frame.shape[:axes] for frame in frames]:
            number = f"one number for each of the {len(frames)} frames"
            label = "one label for each particle of each frame"
            vector = f"the shape of the positions, {len(frames)} frames of {frames[0].shape}"
            raise InputError(f"{name} must have {(number, label, vector)[axes]}.")
        for index, each in enumerate(rows if axes != 1 else ()):
            if each.dtype.kind not in "iuf" or not np.isfinite(each).all():
                cause = f"The {name} of frame {index} hold NaN, infinity or text."
                raise InputError(f"{cause} Remove that frame, or give {name}=false.")
        checked[name] = rows
    return checked


def _with_species(particles: Particles) -> Particles:
    """Numbered from 0, with the names and masses of those that occur."""
    labels, masses = particles.species, particles.masses
    if labels is None:
        return replace(particles, names=(), masses=common_mass(masses))
    found = np.unique(np.concatenate([np.unique(each) for each in labels]))

    def listed(values: Sequence[Any]) -> bool:
        return found.dtype.kind in "iu" and 0 <= found[0] <= found[-1] < len(values)

    names = [str(particles.names[each] if listed(particles.names) else each) for each in found]
    if masses is not None and len(masses) != len(found):
        common = (common_mass(masses) or []) * len(found)
        masses = [masses[each] for each in found] if listed(masses) else common or None
    species = [np.searchsorted(found, each).astype(np.int32) for each in labels]
    return replace(particles, species=species, names=tuple(names), masses=masses)


def common_mass(masses: Sequence[float] | None) -> list[float] | None:
    """The masses of particles that are taken as one species: none, unless all have the same."""
    return [masses[0]] if masses is not None and len(set(masses)) == 1 else None

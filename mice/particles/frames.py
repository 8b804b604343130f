"""Frames of particles, checked and made ready for an estimator."""

from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.estimate import Findings
from mice.lattice.boundaries import declared_boundaries
from mice.lattice.symmetry import symmetry_names
from mice.snapshots import MAX_PARTICLES, Particles, as_array
from mice.statistics.memory import Memory, first_occurrences, memory_of

MIN_PARTICLES = 200


def checked_particles(particles: Particles, findings: Findings) -> Particles:
    """The same particles as float arrays inside the box, with duplicate frames left out."""
    box = as_array(particles.box, "box sides")
    if not hasattr(particles.positions, "__len__"):
        raise InputError("Give positions as (frames, particles, dim), or as a list of frames.")
    frames = [as_array(frame, "positions") for frame in particles.positions]
    if not frames or any(f.ndim != 2 or f.shape[1] != frames[0].shape[1] for f in frames):
        raise InputError("Give positions as (frames, particles, dim), or as a list of frames.")
    dim, total = frames[0].shape[1], sum(map(len, frames))
    if dim not in (2, 3):
        raise InputError(f"The particles have {dim} coordinates; give 2 or 3.")
    if (
        box.dtype.kind not in "iuf"
        or box.shape not in ((), (dim,))
        or not np.all((box > 0) & np.isfinite(box))
    ):
        raise InputError(f"box is {particles.box!r}; give {dim} positive side lengths.")
    if not MIN_PARTICLES <= total <= MAX_PARTICLES:
        amount = "Too little" if total < MIN_PARTICLES else "Too much"
        raise InputError(
            f"{amount} data: {total:,} particles in all. Give {MIN_PARTICLES} to {MAX_PARTICLES:,}."
        )
    if symmetry_names(particles.symmetries) & {"flip", "rotation"}:
        raise InputError("The symmetries of particles are mirror, half_turn and transpose.")
    box = np.broadcast_to(box, dim).astype(np.float64)
    periodic = declared_boundaries(particles.periodic, dim)

    for index, frame in enumerate(frames):
        if frame.dtype.kind not in "iuf" or not np.isfinite(frame).all():
            raise InputError(f"Frame {index} holds NaN, infinity or text. Remove or repair it.")
        if np.any(((frame < 0) | (frame > box)) & ~np.array(periodic)):
            raise InputError(f"Frame {index} has particles outside [0, box] along an open axis.")
        frames[index] = np.minimum(np.where(periodic, frame % box, frame), np.nextafter(box, 0))
    keep = np.flatnonzero(first_occurrences(frames, findings))
    species = _species(particles, frames)
    checked = replace(
        particles,
        positions=[frames[index] for index in keep],
        species=species and [species[index] for index in keep],
        box=box,
        periodic=periodic,
    )
    _check_filling(checked, findings)
    _check_crystal(checked, findings)
    return checked


def number_density(particles: Particles) -> float:
    return float(np.mean([len(frame) for frame in particles.positions]) / np.prod(particles.box))


def particle_memory(particles: Particles) -> Memory:
    """From the density in cells of about one particle: its pattern, and how uneven it is."""
    cells = np.maximum(1, (particles.box * number_density(particles) ** (1 / len(particles.box))))
    unevenness, patterns = [], []
    for frame in particles.positions:
        counts = _cell_counts(frame, particles.box, cells.astype(int))
        unevenness.append(counts.var())
        patterns.append(counts[:1024].astype(np.float32))
    return memory_of(np.array(unevenness), [np.array(patterns)])


def _cell_counts(frame: np.ndarray, box: np.ndarray, cells: np.ndarray) -> np.ndarray:
    index = np.ravel_multi_index(tuple((frame / box * cells).astype(int).T), tuple(cells), "clip")
    return np.bincount(index, minlength=int(cells.prod()))


def _species(particles: Particles, frames: list[np.ndarray]) -> list[np.ndarray] | None:
    if particles.species is None:
        return None
    if not hasattr(particles.species, "__len__"):
        raise InputError("species must hold one label for each particle of each frame.")
    labels = [as_array(each, "species") for each in particles.species]
    if [each.shape for each in labels] != [frame.shape[:1] for frame in frames]:
        raise InputError("species must hold one label for each particle of each frame.")
    names = np.unique(np.concatenate(labels))
    if len(names) > 4:
        raise InputError(f"There are {len(names)} species, and at most 4 can be told apart.")
    return [np.searchsorted(names, each) for each in labels]


def _check_crystal(particles: Particles, findings: Findings) -> None:
    """Warn of a Bragg peak: a structure factor that is a good share of the particle count."""
    cells = 4 * particles.box * number_density(particles) ** (1 / len(particles.box))
    if cells.prod() > 2**24:
        return
    cells, frames = np.maximum(cells, 1).astype(int), particles.positions[:4]
    peaks = []
    for frame in frames:
        counts = _cell_counts(frame, particles.box, cells).reshape(cells)
        peaks.append(np.abs(np.fft.rfftn(counts - counts.mean())).max() ** 2 / max(1, len(frame)))
    if np.mean(peaks) > max(0.1 * np.mean([len(frame) for frame in frames]), 40):
        findings.warnings.append(
            "The particles have long-range order, as a crystal does. The methods see only near "
            "neighbours, so the entropy is too high, perhaps by more than its error. Take it as an "
            "upper bound."
        )


def _check_filling(particles: Particles, findings: Findings) -> None:
    """Warn if, over all frames, some regions hold far more particles than others."""
    cells = np.full(len(particles.box), 4)
    counts = sum(_cell_counts(frame, particles.box, cells) for frame in particles.positions)
    mean = np.mean(counts)
    if np.std(counts) > 0.1 * mean + 2.5 * np.sqrt(mean):
        findings.warnings.append(
            "The particles do not fill the box evenly, so the data is not translation-invariant "
            "and the unevenness counts as order. Check box, or crop to a uniform region."
        )

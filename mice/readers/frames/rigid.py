"""Finding rigid bonds in frames that declare no molecules."""

import numpy as np

from mice.errors import InputError
from mice.readers.frames.cells import nearest_image
from mice.trajectory import Particles

_SAMPLE = 400


def _followed(particles: Particles) -> list[tuple[np.ndarray, np.ndarray]]:
    """The positions and cells of a few frames, with the same particle in the same row."""
    found, first = [], None
    for index in np.unique(np.linspace(0, len(particles) - 1, 8).astype(int)):
        positions = particles.positions[index]
        ids = np.arange(len(positions)) if particles.ids is None else particles.ids[index]
        first = np.sort(ids) if first is None else first
        if np.array_equal(np.sort(ids), first):
            found.append((positions[np.argsort(ids)], particles.cells[index]))
    return found


def refuse_rigid(particles: Particles, what: object) -> None:
    """A bond is rigid if it turns, as it cannot in a cold solid, and yet keeps its length."""
    frames = _followed(particles)
    start, cell = frames[0]
    if len(frames) < 2 or len(start) < 16:
        return
    near = np.argsort(np.linalg.norm(nearest_image(start - start[0], cell), axis=1))[:_SAMPLE]
    apart = np.linalg.norm(nearest_image(start[near, None] - start[near], cell), axis=-1)
    partners = near[np.argsort(apart, axis=1)[:, 1]]
    bonds = np.array([nearest_image(each[partners] - each[near], cell) for each, cell in frames])
    lengths = np.linalg.norm(bonds, axis=-1)
    turned = np.linalg.norm(bonds - bonds[0], axis=-1).max(0) > 0.5 * lengths[0]
    rigid = turned & (np.ptp(lengths, axis=0) < 0.03 * lengths[0])
    # Over a few frames, some neighbours in a slow liquid keep their distance by chance.
    if rigid.sum() >= max(8, (0.6 if len(frames) < 5 else 0.2) * turned.sum()):
        example = f"select={particles.names[0]}" if len(particles.names) > 1 else "select=..."
        raise InputError(
            f"{what} holds rigid molecules: {rigid.mean():.0%} of the particles stay "
            f"{np.median(lengths[0, rigid]):.3g} from a neighbour, so they have no finite entropy. "
            f"Keep one atom of each molecule, with {example}"
        )

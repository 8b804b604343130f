"""One frame of particles as a file gives it, and the checks that all formats share."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mice.errors import InputError
from mice.snapshots import MAX_PARTICLES


@dataclass(frozen=True)
class Frame:
    """Positions of shape (particles, 2 or 3), and whatever else the format records."""

    positions: np.ndarray
    box: np.ndarray | None = None
    origin: np.ndarray | None = None
    species: np.ndarray | None = None
    periodic: tuple[bool, ...] | None = None


def check_count(count: int, what: object) -> None:
    if count > MAX_PARTICLES:
        raise InputError(
            f"{what} holds at least {count:,} particles over its frames, and the limit is "
            f"{MAX_PARTICLES:,}. Save fewer frames."
        )


def rectangular(cell: np.ndarray, what: object) -> np.ndarray:
    """The side lengths of a box given by its edge vectors."""
    sides = np.diag(cell)
    if np.abs(cell - np.diag(sides)).max() > 1e-9 * np.abs(sides).max():
        raise InputError(f"{what} has a tilted (triclinic) box. Only rectangular boxes are read.")
    return sides


def read_block(
    lines: Iterator[str], count: int, columns: list[int], species: int | None, what: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """The coordinates and species in the next `count` lines."""
    check_count(count, what)
    block = list(islice(lines, count))
    # A last line that lacks fields was cut while it was being written.
    if len(block) < count or (block and len(block[-1].split()) < len(block[0].split())):
        raise InputError(f"{what} is cut short of its {count} particles. Remove that frame.")
    if not block:
        return np.empty((0, len(columns))), None if species is None else np.empty(0, str)
    try:
        positions = np.loadtxt(block, usecols=columns, ndmin=2, comments=None)
    except ValueError as error:
        raise InputError(f"{what} does not hold {count} rows of coordinates: {error}") from error
    if species is None:
        return positions, None
    return positions, np.array([line.split(None, species + 1)[species] for line in block])

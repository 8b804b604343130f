"""One frame of particles as a file gives it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mice.readers.paths import TooLarge
from mice.trajectory import MAX_PARTICLES

Admit = Callable[[int, int], None]
"""Takes the numbers of frames and of particles from a header, and refuses too many."""

Roster = dict[str, np.ndarray]
"""Who each particle is: an array of shape (particles,) under any of these keys.

species: the types, which are told apart.    name: what the types are called.
element: chemical symbols, where the format promises them.    residue: its molecule's name.
ids, molecules: numbers.    masses: in daltons.
"""


@dataclass(frozen=True)
class Frame:
    """Positions of shape (particles, 2 or 3), and whatever else the format records.

    `cell` has a vector in each row, from the corner `origin`. `length_unit` is in metres.
    """

    positions: np.ndarray
    cell: np.ndarray | None = None
    origin: np.ndarray | None = None
    periodic: tuple[bool, ...] | None = None
    roster: Roster = field(default_factory=dict)
    length_unit: float | None = None

    def take(self, index: np.ndarray) -> "Frame":
        roster = {key: values[index] for key, values in self.roster.items()}
        return replace(self, positions=self.positions[index], roster=roster)


@dataclass(frozen=True)
class Record:
    """A frame that has been found, and is parsed only if it is wanted.

    A format's reader yields these in order, and raises EOFError at a frame that is cut short.
    `step` is the time step, or any number that grows only when the frame is surely a new one.
    """

    load: Callable[[], Frame]
    step: float = 0


def check_count(count: int, what: object) -> None:
    if count > MAX_PARTICLES:
        raise TooLarge(
            f"{what} holds at least {count:,} particles over its frames, and the limit is "
            f"{MAX_PARTICLES:,}. Read fewer, as with frames='::100', or fewer kinds with select=..."
        )

"""What a format declares, what its reader is asked, and what it answers."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.readers import spellings
from mice.readers.paths import PathLike, TooLarge
from mice.readers.stored import Stored
from mice.trajectory import MAX_PARTICLES

Layout = Mapping[str, int | Sequence[int]]
"""The column of each array, or the columns of its components."""

Key = str | Sequence[str]
Arrays = dict[str, np.ndarray]
"""A frame's arrays: those of `mice.frame.PER_ATOM`, and these, which only the readers use.

name: what the types in `species` are called.    residue: the name of a particle's molecule.
element: chemical symbols where they are certain, X for a massless site.    masses: in daltons.
radii, orientations: any one number that varies with them, so that a warning can be given.
"""

_USUAL = {
    "forces": "forces? frc f (ref|dft|qm|vasp)_forces? forces?_(ref|dft)",
    "energies": "potential_?energy energy energies free_energy (ref|dft|qm|vasp)_(free_)?energy "
    "energy_(ref|dft) totenergy e_?pot pe e",
}
TOPOLOGY = "species masses molecules"
AB_INITIO = "species masses forces energies"
EVERYTHING = f"{TOPOLOGY} ids forces energies"


def check_count(count: int, what: object) -> None:
    if count > MAX_PARTICLES:
        raise TooLarge(
            f"{what} holds at least {count:,} particles over its frames, and the limit is "
            f"{MAX_PARTICLES:,}. Read fewer, as with frames='::100', or fewer kinds with select=..."
        )


@dataclass(frozen=True)
class Request:
    """The settings of `system=particle_file`, and the findings of one reading."""

    path: PathLike
    key: str | None = None
    box: spellings.Box | None = None
    periodic: spellings.Periodic = "auto"
    symmetries: Sequence[str] = ()
    temperature: float | None = None
    packing_fraction: float | None = None
    topology: PathLike | None = None
    select: spellings.Select | None = None
    frames: spellings.Frames | None = None
    masses: spellings.Masses | None = None
    length_unit: str | float | None = None
    columns: spellings.ColumnNames | None = None
    forces: bool | str | None = "auto"
    energies: bool | str | None = "auto"
    energy_unit: str | float | None = None
    pressure: float | None = 0
    findings: Findings = field(default_factory=Findings, init=False, repr=False, compare=False)

    def key_of(self, what: str, keys: Collection[str]) -> str | None:
        """Which of a file's keys or columns holds the "forces" or the "energies", if any does."""
        if (asked := getattr(self, what)) is False:
            return None
        if asked in (None, True, "auto"):
            usual = (re.fullmatch(name, key, re.I) for name in _USUAL[what].split() for key in keys)
            return next((match[0] for match in usual if match), None)
        if found := [key for key in keys if key.lower() == str(asked).lower()]:
            return found[0]
        raise InputError(f"{what}={asked} is not in {self.path}, which has {' '.join(keys)[:200]}.")

    def drop(self, frame: str, cause: str) -> None:
        text = f"{frame} is damaged, and was dropped: {cause}."
        several = sum(" is damaged" in each for each in self.findings.warnings) >= 3
        self.findings.warn("damaged", "More frames were dropped likewise." if several else text)

    def admit(self, frames: int, particles: int) -> None:
        """Refuse too many particles, from the counts in a header."""
        wanted = len(range(frames)[spellings.parse_frames(self.frames)])
        check_count(particles * (wanted if self.select is None else 1), self.path)


class LatticeRequest(NamedTuple):
    """The settings of `load_snapshots`. `asked` are the labels' keys, or None to detect them."""

    key: Key | None = None
    shape: tuple[int, ...] | None = None
    columns: spellings.Columns | None = None
    asked: Collection[object] | None = None
    header: int | None = None
    channels: int | None = None


class Record(NamedTuple):
    """A frame that has been found, and is parsed only if it is wanted.

    `step` is the time step, or any number that grows only when the frame is surely a new one.
    """

    load: Callable[[], Frame]
    step: float = 0


@dataclass(frozen=True)
class Format:
    """A file format: how to recognise it, its units, and what it yields.

    Args:
        name: As the manual and the messages call it.
        signature: A regular expression. Bytes must match at the start of the file, and a string is
            searched for in its first 64 kB, as text.
        suffixes: Parted by spaces. They decide where no format's signature is found.
        frames: For particles: takes a path and a `Request`, and yields each `Frame` in order, or a
            `Record` of it. It raises EOFError at a frame that is cut short.
        length_unit: The name of the frames' unit, or "declared" if each file says.
        energy_unit: Likewise. Forces are in this unit over that of length.
        yields: What the frames may hold besides positions and a cell, parted by spaces.
        snapshots: For lattices: takes all the paths and a `LatticeRequest`.
        settings: Which of `key`, `columns` and `header` it reads. The others are refused.
        companions: The other files that `frames` reads.
        survey: From the header alone, the number of sites and the other files that hold them.
        arrays: Opens a file of named arrays, as a context that gives each by its name.
        filename: A regular expression that must also be found in the file's path.
        rank: Of a folder's files, those of the highest are read. It is 1 for a single structure, 0
            for what is never chosen, and -1 for what holds no positions.
        weak: Whether a table of sites may have the signature too, so that lattices ignore it.
        streamed: Whether a binary file may be compressed, as any text may.
        isolated: Whether to read frames in a child process, for a library that can crash or hang.
    """

    name: str
    signature: bytes | str | None = None
    suffixes: str = ""
    frames: Callable[[Path, Request], Iterable[Frame | Record]] | None = None
    length_unit: str = ""
    yields: str = ""
    snapshots: Callable[[Sequence[Path], LatticeRequest], Stored] | None = None
    settings: str = ""
    energy_unit: str = ""
    companions: Callable[[Path, Request], Iterable[Path | None]] = lambda *_: []
    survey: Callable[[Path, Key | None, object], tuple[int, list[Path]]] = lambda *_: (0, [])
    arrays: Callable[[Path], Any] | None = None
    filename: str = ""
    rank: int = 0
    weak: bool = False
    streamed: bool = False
    isolated: bool = False

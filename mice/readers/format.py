"""What a format declares, what its reader is asked, and what it answers."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mice.errors import InputError
from mice.findings import Finding, Findings
from mice.frame import PER_FRAME, Frame
from mice.readers import spellings
from mice.readers.paths import PathLike, TooLarge
from mice.snapshots import MAX_SITES, parts
from mice.trajectory import MAX_PARTICLES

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
PICKLE = "a pickle, which can run code. If you trust it, load it and save the array with np.save."
BY_ASE = "Try ase.io.read(path, ':'), and pass its frames in Python or write them as extxyz."


class LatticeRequest(NamedTuple):
    """The settings of `load_snapshots`. `asked` are the labels' keys, or None to detect them."""

    key: Key | None = None
    shape: tuple[int, ...] | None = None
    columns: spellings.Columns | None = None
    asked: Collection[object] | None = None
    header: int | None = None
    channels: int | None = None


@dataclass
class Stored:
    """An array in the file's own axis order, and what is known of it so far."""

    values: np.ndarray
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # Small arrays, perhaps labels.
    notes: list[Finding] = field(default_factory=list)
    block: int | None = None  # The rows in each file, or between blank lines, if that is constant.
    matlab: bool = False  # Whether snapshots are by custom counted along the last axis.
    column_names: dict[int, str] = field(default_factory=dict)  # Of the columns among the extras.
    counted: int = 0  # How many leading axes the file itself says count snapshots.
    kind: str = "auto"  # Or "direction", if the last axis holds components.
    channels: int | None = None  # The axis of a site's several values, if one is known.

    def note(self, code: str, text: str) -> None:
        self.notes.append(Finding(text, code))

    def choose(self, layout: str) -> None:
        self.note("layout", f"{layout}. Override with shape=...")

    def warn(self, code: str, text: str) -> None:
        self.notes.append(Finding(text, code, "warning"))


def check_size(sites: int, what: object) -> None:
    if sites > MAX_SITES:
        cause = f"{what} holds at least {sites:,} sites, and the limit is {MAX_SITES:,}."
        raise TooLarge(f"{cause} Save fewer snapshots, or a crop of each.")


def compact(values: np.ndarray) -> np.ndarray:
    """Whole numbers as int8 or int16 where they fit. Anything else keeps its type."""
    if values.dtype.kind == "b":
        return values.astype(np.int8)
    if values.dtype.kind not in "iuf" or values.itemsize == 1 or not values.size:
        return values
    low, high = float(values.min()), float(values.max())
    dtype = np.int8 if low >= -128 and high < 128 else np.int16
    exact = (np.array_equal(values[part], values[part].astype(dtype)) for part in parts(values))
    if low >= -(2**15) and high < 2**15 and all(exact):
        return values.astype(dtype, copy=False)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def varies(values: np.ndarray) -> bool:
    return len(np.unique(values)) > 1


def show_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def as_setting(shape: Sequence[int]) -> str:
    return f"shape=[{','.join(map(str, shape))}]"


def show_values(values: np.ndarray, most: int = 24) -> str:
    distinct = [f"{v:.7g}" if isinstance(v, float) else str(v) for v in np.unique(values).tolist()]
    most = most if len(distinct) <= 2 * most else min(most, 4)
    rest = f", ... ({len(distinct)} values)" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest


def check_count(count: int, what: object) -> None:
    if count > MAX_PARTICLES:
        cause = f"{what} holds at least {count:,} particles in all. The limit is {MAX_PARTICLES:,}."
        raise TooLarge(f"{cause} Read fewer, as with frames='::100' or select=...")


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
    length_unit: spellings.Unit = None
    columns: spellings.ColumnNames | None = None
    forces: bool | str | None = "auto"
    energies: bool | str | None = "auto"
    energy_unit: spellings.Unit = None
    pressure: float | None = 0
    findings: Findings = field(default_factory=Findings, init=False, repr=False, compare=False)

    def key_of(self, what: str, keys: Collection[str]) -> str | None:
        """Which of a file's keys or columns holds the "forces" or the "energies", if any does."""
        if (asked := getattr(self, what)) is False:
            return None
        if asked in (None, True, "auto"):
            return next(iter(spellings.spelt(_USUAL[what], keys)), None)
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


@dataclass
class Record:
    """A frame, or a function that parses it if it is wanted."""

    frame: Frame | Callable[[], Frame]
    step: float = 0  # The time step, or any number that grows only when the frame is surely new.

    def load(self) -> Frame:
        if not isinstance(self.frame, Frame):
            self.frame = self.frame()
        return self.frame


def frame_of(found: Mapping[str, Any], *cell: Any, **more: Any) -> Frame:
    """From the positions and whatever else is not None. Atoms' energies are summed."""
    arrays = {key: each for key, each in found.items() if each is not None}
    values = {k: float(np.sum(arrays.pop(k), dtype=float)) for k in PER_FRAME if k in arrays}
    more |= {"arrays": arrays, "values": values}
    return Frame(arrays.pop("positions"), *cell, **more)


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

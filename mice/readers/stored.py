"""An array as a file holds it, before its axes have been given a meaning."""

from dataclasses import dataclass, field

import numpy as np

from mice.findings import Finding
from mice.readers.paths import TooLarge
from mice.snapshots import MAX_SITES, parts


@dataclass
class Stored:
    """What a format's reader returns.

    Attributes:
        values: The array, in the file's own axis order.
        extras: The small arrays beside it, any of which may turn out to be a label.
        notes: The choices made so far.
        block: The number of rows in each file, or between blank lines, if that is constant.
        matlab: Whether snapshots are by custom counted along the last axis.
        column_names: The name in `extras` of each column that is not a site, by its number.
        counted: How many leading axes the file itself says count snapshots.
        kind: "direction" if the last axis holds components, and otherwise "auto".
        channels: The axis that holds a site's several values, if one is known to.
    """

    values: np.ndarray
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)
    block: int | None = None
    matlab: bool = False
    column_names: dict[int, str] = field(default_factory=dict)
    counted: int = 0
    kind: str = "auto"
    channels: int | None = None

    def note(self, code: str, text: str) -> None:
        self.notes.append(Finding(text, code))

    def choose(self, layout: str) -> None:
        self.note("layout", f"{layout}. Override with shape=...")

    def warn(self, code: str, text: str) -> None:
        self.notes.append(Finding(text, code, "warning"))


def check_size(sites: int, what: object) -> None:
    if sites > MAX_SITES:
        raise TooLarge(
            f"{what} holds at least {sites:,} sites, and the limit is {MAX_SITES:,}. "
            "Save fewer snapshots, or a crop of each."
        )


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

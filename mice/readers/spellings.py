"""The spellings that the settings accept, and that messages use."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mice.errors import InputError

Shape = int | str | Sequence[int]
Columns = str | slice | range | Sequence[int | None]
ColumnNames = str | Sequence[str]
Box = float | str | Sequence[float] | Sequence[Sequence[float]] | np.ndarray
Periodic = bool | str | Sequence[bool]
Select = str | int | Sequence[str | int]
Frames = str | slice | range
Masses = float | Sequence[float] | Mapping[Any, float]


def show_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def show_values(values: np.ndarray, most: int = 24) -> str:
    distinct = [f"{v:.7g}" if isinstance(v, float) else str(v) for v in np.unique(values).tolist()]
    most = most if len(distinct) <= 2 * most else min(most, 4)
    rest = f", ... ({len(distinct)} values)" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest


def parse_shape(shape: Shape | None) -> tuple[int, ...] | None:
    """One snapshot's side lengths, from 64, [8, 8] or "8x8"."""
    if shape is None:
        return None
    if isinstance(shape, str):
        sides = re.split(r"[\sx×*,]+", shape.lower().strip("[]() "))
    else:
        sides = [str(side) for side in shape] if hasattr(shape, "__iter__") else [str(shape)]
    if not 1 <= len(sides) <= 3 or not all(s.isdecimal() and int(s) > 0 for s in sides):
        raise InputError(
            f"shape={shape} must be one snapshot's 1 to 3 positive sides, as in [8,8]."
        )
    return tuple(map(int, sides))


def column_range(columns: Columns, width: int) -> range:
    """The columns picked by "3:", "3:67", ":-1", [3, 67], a slice, or a list of adjacent ones."""
    ends: list[Any] = []
    if isinstance(columns, str):
        if match := re.fullmatch(r"(-?\d+)?:(-?\d+)?", columns.replace(" ", "")):
            ends = [None if end is None else int(end) for end in match.groups()]
    elif isinstance(columns, slice | range):
        ends = [columns.start, columns.stop] if columns.step in (None, 1) else []
    elif hasattr(columns, "__iter__"):
        ends = list(columns)
        if len(ends) > 2 and isinstance(first := ends[0], Integral):
            adjacent = range(int(first), int(first) + len(ends))
            ends = [adjacent.start, adjacent.stop] if ends == list(adjacent) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Integral) for end in ends):
        raise InputError(
            f"columns={columns} is not a range of columns. Give start:stop, counted from 0 and "
            "without the stop, such as columns='3:' or columns=[3,67]."
        )
    picked = range(width)[slice(*ends)]
    if not picked or any(isinstance(end, Integral) and abs(int(end)) > width for end in ends):
        raise InputError(f"columns={columns} does not fit the file's {width} columns.")
    return picked


def parse_frames(frames: Frames | None) -> slice:
    """The slice that "100::5" spells."""
    if isinstance(frames, range):
        frames = slice(frames.start, frames.stop, frames.step)
    text = f"{frames.start}:{frames.stop}:{frames.step}" if isinstance(frames, slice) else frames
    text = re.sub(r"None|[\s\[\]]", "", ":" if text is None else str(text))
    if not (match := re.fullmatch(r"(-?\d+)?:(-?\d+)?(?::([1-9]\d*)?)?", text)):
        raise InputError(f"frames={frames} is not a slice. Give one in quotes: '100::5' or '-50:'.")
    return slice(*(None if end is None else int(end) for end in match.groups()))

"""How numbers, names, shapes and ranges are spelt, in a setting or a file."""

import re
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mice.errors import InputError

Shape = int | str | Sequence[int]
Columns = str | slice | range | Sequence[int | None]
Labels = str | int | Sequence[str | int] | Mapping[str, str | int]
ColumnNames = str | Sequence[str]
Box = float | str | Sequence[float] | Sequence[Sequence[float]] | np.ndarray
Periodic = bool | str | Sequence[bool]
Select = str | int | Sequence[str | int]
Frames = str | slice | range
Unit = str | float | None
Masses = float | Sequence[float] | Mapping[Any, float]
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I)
_SLICE = re.compile(r"(-?\d+)?:(-?\d+)?(?::([1-9]\d*)?)?")
THERMAL = ("temperature", "beta")
_ROLES = {
    "temperature": r"T|(?i:ts|kb?_?t|temps?|temperatures?)",
    "beta": r"(?i:betas?|β|inverse_temperature)",
    "field": r"(?i:h|hs|h[xz]|b|fields?|(magnetic|external)_field)",
    "class": r"(?i:y|labels?|class(es)?|phases?|targets?|ensemble|group|j|coupling|mu)",
    "ignored": r"(?i:[em]|m2|abs_?m|\|m\||energ.*|mag.*|.*step.*|sweeps?|time.*|iter.*|index|idx"
    r"|id|frames?|samples?|snapshots?|seeds?|runs?|chains?|replicas?|dates?|unnamed.*)",
}


def is_number(token: str) -> bool:
    return _NUMBER.fullmatch(token) is not None


def as_numbers(tokens: np.ndarray) -> np.ndarray:
    """Floats, with NaN for whatever is not a number."""
    if tokens.dtype.kind != "U":
        return tokens.astype(float)
    distinct, index = np.unique(tokens, return_inverse=True)
    return np.array([float(t) if is_number(t) else np.nan for t in distinct.tolist()])[index]


def spelt(spellings: str, names: Collection[str]) -> list[str]:
    """The names that match these patterns, which are parted by spaces, in the patterns' order."""
    return [name for each in spellings.split() for name in names if re.fullmatch(each, name, re.I)]


def role(name: str) -> str | None:
    """What a name stands for: "temperature", "beta", "field", "class", "ignored" or None."""
    bare = re.sub(r"\s*[(\[].*|/.*", "", name.strip())
    bare = re.sub(r"(?i)^(train|test|val)_|_(train|test|val|values|list|array|all)$", "", bare)
    return next((key for key, names in _ROLES.items() if re.fullmatch(names, bare)), None)


def parse_shape(shape: Shape | None) -> tuple[int, ...] | None:
    """One snapshot's side lengths, from 64, [8, 8] or "8x8"."""
    if shape is None:
        return None
    text = " ".join(map(str, np.ravel(np.array(shape, object))))
    sides = re.split(r"[\sx×*,]+", text.lower().strip("[]() "))
    if not 1 <= len(sides) <= 3 or not all(s.isdecimal() and int(s) > 0 for s in sides):
        raise InputError(f"shape={shape} must be a snapshot's 1 to 3 positive sides, as in [8,8].")
    return tuple(map(int, sides))


def _as_slice(text: object) -> slice | None:
    if isinstance(text, slice | range):
        text = f"{text.start}:{text.stop}:{text.step}"
    match = _SLICE.fullmatch(re.sub(r"None|[\s\[\]]", "", str(text)))
    return slice(*(end and int(end) for end in match.groups())) if match else None


def column_range(columns: Columns, width: int) -> range:
    """The columns picked by "3:", "3:67", ":-1", [3, 67], a slice, or a list of adjacent ones."""
    ends = np.ravel(np.array(() if isinstance(columns, range) else columns, object)).tolist()
    if len(ends) > 2 and all(isinstance(each, Integral) for each in ends):
        ends = [ends[0], ends[-1] + 1] if (np.diff(ends) == 1).all() else []
    part = _as_slice("{}:{}".format(*ends) if len(ends) == 2 else columns)
    if part is None or part.step not in (None, 1):
        remedy = "Count from 0 and leave out the stop, as in columns='3:' or columns=[3,67]."
        raise InputError(f"columns={columns} is not a range of columns. {remedy}")
    if not range(width)[part] or max(abs(part.start or 0), abs(part.stop or 0)) > width:
        raise InputError(f"columns={columns} does not fit the file's {width} columns.")
    return range(width)[part]


def requested_labels(labels: Labels) -> list[tuple[str | None, str | int]]:
    """Pairs of a new name, if any, and the key or column that `labels` asks for."""
    if isinstance(labels, Mapping):
        return list(labels.items())
    return [(None, each) for each in ([labels] if isinstance(labels, str | int) else labels)]


def parse_frames(frames: Frames | None) -> slice:
    if (part := _as_slice(":" if frames is None else frames)) is None:
        raise InputError(f"frames={frames} is not a slice. Give one in quotes: '100::5' or '-50:'.")
    return part

"""An array in a file of named arrays. Its shape is known before it is read."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.format import show_shape
from mice.readers.paths import natural_key

_NETCDF_FILL = 9.969209968386869e36


@dataclass(frozen=True)
class Entry:
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    pickled: bool = False
    rows: Callable[[], Iterator[np.ndarray]] | None = None  # A step of the first axis at a time.
    axes: tuple[str, ...] = ()  # The names that the file gives them.
    unit: str = ""
    link: Path | None = None  # The other file that holds it, if one does.
    attributes: Mapping[str, Any] = field(default_factory=dict)  # Its own, and its groups'.

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Entries = dict[str, Entry]
Opener = Callable[[Path], AbstractContextManager[Entries]]
"""Gives a file's arrays by name. They can be loaded until the context ends."""


def ask_key(question: str, entries: Entries) -> InputError:
    names = sorted(entries, key=lambda name: (-entries[name].size, natural_key(name)))
    shown = [f"{name} ({show_shape(entries[name].shape) or 'scalar'})" for name in names[:12]]
    rest = f" and {len(names) - 12} more" * (len(names) > 12)
    return InputError(f"{question} Its keys are: {', '.join(shown) or 'none'}{rest}.")


def as_text(value: Any) -> str:
    """An attribute's words, be they bytes, a string or a list of either."""
    words = np.ravel(value).tolist()
    return " ".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)


def in_memory(value: Any) -> Entry:
    array = np.asarray(value)
    return Entry(array.shape, lambda: array)


def decode(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Apply NetCDF's conventions: a value that marks a gap, a scale and an offset."""
    if values.dtype.kind not in "iuf":
        return values
    marks = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    for mark in marks or [_NETCDF_FILL] * (values.dtype.kind == "f" and values.itemsize > 2):
        if (gaps := values == np.ravel(mark)[0]).any():
            values = np.where(gaps, np.float32("nan"), values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = values * float(np.ravel(scale)[0]) + float(np.ravel(offset)[0])
    return values

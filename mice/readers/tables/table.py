"""Rows and columns of numbers or words, stored compactly."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mice.errors import InputError
from mice.readers.format import compact
from mice.readers.spellings import is_number

_EDGE = 16
_ACCOUNTING = re.compile(r"^\(([\d.]+)\)$|^([\d.]+)-$")  # Spreadsheets write -1 as (1) or 1-.
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "?")


def _narrow(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "U":
        return compact(values)
    try:
        return compact(values.astype(float))
    except ValueError:
        return values.astype(f"U{max(1, np.strings.str_len(values).max())}")


def concatenate(parts: Sequence[np.ndarray], axis: int) -> np.ndarray:
    if any(part.dtype.kind == "U" for part in parts):
        parts = [part.astype(str) for part in parts]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def panels(rows: np.ndarray) -> list[np.ndarray]:
    """Cut off the outer columns, so that a temperature does not turn a row of spins into floats."""
    cuts = [_EDGE, rows.shape[1] - _EDGE] if rows.shape[1] > 2 * _EDGE else []
    return [_narrow(panel.copy()) for panel in np.split(rows, cuts, axis=1)]


@dataclass
class Table:
    """A table whose columns may hold labels as well as sites."""

    source: str  # The file, for messages.
    panels: list[np.ndarray]  # Groups of adjacent columns, each with a type of its own.
    names: list[str] = field(default_factory=list)  # The header's, perhaps fewer than the columns.
    breaks: set[int] = field(default_factory=set)  # The rows after a blank, a comment or a file.

    def __len__(self) -> int:
        return len(self.panels[0])

    @property
    def width(self) -> int:
        return sum(panel.shape[1] for panel in self.panels)

    def take(self, columns: range, rows: slice = slice(None)) -> np.ndarray:
        parts, start = [], 0
        for panel in self.panels:
            part = panel[rows, max(0, columns.start - start) : max(0, columns.stop - start)]
            if part.size:
                parts.append(_narrow(part))
            start += panel.shape[1]
        return concatenate(parts, 1)

    def sites(self, columns: range) -> np.ndarray:
        """The given columns, which must be numbers throughout or words throughout."""
        values = self.take(columns)
        if values.dtype.kind != "U":
            return values
        distinct, counts = np.unique(values, return_counts=True)
        words = np.array([not is_number(token) for token in distinct.tolist()])
        signed = [_ACCOUNTING.sub(r"-\1\2", token) for token in distinct.tolist()]
        if not words.all() and all(map(is_number, signed)):
            return compact(np.array(signed, dtype=float))[np.searchsorted(distinct, values)]
        bad = np.isin(np.strings.lower(distinct), _MISSING)
        if counts[words].sum() < 0.2 * values.size:
            bad |= words
        if bad.any():
            row, column = np.argwhere(np.isin(values, distinct[bad]))[0]
            where = f"{self.source}: data row {row + 1}, column {columns[column]},"
            cause = f"{where} holds {str(values[row, column])!r} where a site's value belongs."
            raise InputError(f"{cause} Repair or remove the row, or pick sites with columns=...")
        return values

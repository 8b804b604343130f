"""Numbers, as text spells them."""

import re
from collections.abc import Sequence

import numpy as np

from mice.errors import InputError

_DECIMAL = re.compile(r"(?i)(?:[-+]|(?<![\w.]))(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I)


def is_number(token: str) -> bool:
    return _NUMBER.fullmatch(token) is not None


def as_numbers(tokens: np.ndarray) -> np.ndarray:
    """Floats, with NaN for whatever is not a number."""
    if tokens.dtype.kind != "U":
        return tokens.astype(float)
    distinct, index = np.unique(tokens, return_inverse=True)
    return np.array([float(t) if is_number(t) else np.nan for t in distinct.tolist()])[index]


def numbers_in(lines: Sequence[str], count: int, what: str) -> np.ndarray:
    """The first numbers of each line, after any =. Fixed widths may join two at a sign."""
    rows = [_DECIMAL.findall(line.rpartition("=")[2])[:count] for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) < count or re.search(r"[*\0\ufffd]", line):
            raise InputError(f"{what} has {line.strip()[:40]!r} where {count} numbers belong.")
    return np.array(rows, float).reshape(-1, count)

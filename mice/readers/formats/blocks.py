"""A frame's rows in a text file: taken at once, and parsed only if they are wanted."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import filterfalse, islice
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.format import Arrays, check_count

_REAL = dict.fromkeys(("ids", "molecules", "masses"), "f8")
_WHOLE = _REAL | dict.fromkeys(("ids", "molecules", "species"), "i8")


def filled(lines: Iterator[str]) -> Iterator[str]:
    """The lines that are not blank."""
    return filterfalse(str.isspace, lines)


def take_line(lines: Iterator[str]) -> str:
    """The next line, which has more of its frame after it."""
    line = next(lines, "")
    if not line.endswith("\n"):
        raise EOFError
    return line


def _is_cut(block: list[str]) -> bool:
    """Whether a last line with no end has fewer fields, or fewer digits, than those above."""
    last, above = block[-1].split(), [line.split() or [""] for line in block[-200:-1]]
    if above and len(last) < min(map(len, above)):
        return True
    decimals = [len(fields[-1].partition(".")[2]) for fields in (*above, last or [""])]
    return len(above) >= 8 and decimals[-1] < min(decimals[:-1])


def take_block(lines: Iterator[str], count: int, what: object) -> list[str]:
    """The next `count` lines."""
    check_count(count, what)
    block = list(islice(lines, count))
    if len(block) < count or (block and not block[-1].endswith("\n") and _is_cut(block)):
        raise EOFError
    return block


def parse_block(
    block: Sequence[str], coordinates: Sequence[int], columns: Mapping[str, int], what: str
) -> tuple[np.ndarray, Arrays]:
    """The positions, and the arrays that are in the given columns."""
    used = [*coordinates, *columns.values()]

    def parse(types: Mapping[str, str]) -> np.ndarray:
        layout: list[Any] = [("positions", "f8", len(coordinates))]
        layout += [(key, types.get(key, "U32")) for key in columns]
        if not block:
            return np.empty(0, layout)
        return np.loadtxt(block, layout, usecols=used, ndmin=1, comments=None)

    try:
        try:  # Numbered types are the usual case, and much faster than words.
            rows = parse(_WHOLE)
        except ValueError:
            rows = parse(_REAL)
    except ValueError as error:
        reason = str(error).partition("\n")[0][:120]
        raise InputError(f"{what} does not hold {len(block)} rows of numbers: {reason}") from error
    return rows["positions"].copy(), {key: rows[key] for key in columns}


def misplaced(what: str, line: str, wanted: str) -> InputError:
    cause = "The frame above may have more or fewer rows than it declares."
    return InputError(f"{what} has {line.strip()[:30]!r} where {wanted} belongs. {cause}")

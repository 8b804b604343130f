"""A frame's rows in a text file: taken at once, and parsed only if they are wanted."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Arrays, Layout, check_count

_WORDS = ("species", "name", "element")
_WHOLE = ("ids", "molecules", "species")


def take_line(lines: Iterator[str]) -> str:
    """The next line, which has more of its frame after it."""
    line = next(lines, "")
    if not line.endswith("\n"):
        raise EOFError
    return line


def is_cut(block: list[str]) -> bool:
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
    if len(block) < count or (block and not block[-1].endswith("\n") and is_cut(block)):
        raise EOFError
    return block


def parse_block(block: Sequence[str], layout: Layout, what: str) -> Arrays:
    """The arrays in these columns."""
    columns = {key: [each] if isinstance(each, int) else each for key, each in layout.items()}
    used = [column for each in columns.values() for column in each]

    def parse(whole: Sequence[str]) -> np.ndarray:
        types = {k: "i8" if k in whole else "U32" if k in _WORDS else "f8" for k in layout}
        fields = [(k, types[k], () if isinstance(c, int) else (len(c),)) for k, c in layout.items()]
        if not block:
            return np.empty(0, fields)
        return np.loadtxt(block, fields, None, usecols=used, ndmin=1)

    try:
        try:  # Numbered types are the usual case, and much faster than words.
            rows = parse(_WHOLE)
        except ValueError:
            rows = parse(())
    except ValueError as error:
        reason = str(error).partition("\n")[0][:120]
        raise InputError(f"{what} does not hold {len(block)} rows of numbers: {reason}") from error
    return {key: rows[key].copy() for key in layout}


def fixed_columns(block: Sequence[str], start: int, width: int, what: str) -> np.ndarray:
    """Three fields of this width in each row, whose fifth character is the decimal point."""
    with suppress(ValueError):
        if width > 5 and all(row[start + 4 :: width][:3] == "..." for row in block):
            starts = range(start, start + 3 * width, width)
            fields = [row[at : at + width] for row in block for at in starts]
            return np.array(fields, float).reshape(-1, 3)
    raise InputError(f"{what} does not keep to its format's fixed columns.")


def frame_of(arrays: Arrays, *cell: Any, **more: Any) -> Frame:
    """From a block's arrays, which may hold each atom's share of the energy."""
    values = {"energies": float(arrays.pop("energies").sum())} if "energies" in arrays else {}
    more |= {"arrays": arrays, "values": values}
    return Frame(arrays.pop("positions"), *cell, **more)


def misplaced(what: str, line: str, wanted: str) -> InputError:
    cause = "The frame above may have more or fewer rows than it declares."
    return InputError(f"{what} has {line.strip()[:30]!r} where {wanted} belongs. {cause}")

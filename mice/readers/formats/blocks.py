"""A frame's rows in a text file: taken at once, matched by time step, and parsed if wanted."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mice.readers.format import Arrays, check_count
from mice.readers.paths import Malformed, lines_of
from mice.readers.spellings import is_number

Layout = Mapping[str, int | Sequence[int]]  # The column of each array, or of its components.
_WORDS = ("species", "name", "element")
_WHOLE = ("ids", "molecules", "species")
_DECIMAL = re.compile(r"(?i)(?:[-+]|(?<![\w.]))(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")


def take_line(lines: Iterator[str]) -> str:
    """The next line, which has more of its frame after it."""
    if not (line := next(lines, "")).endswith("\n"):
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


def parse_block(block: Sequence[str], layout: Layout) -> Arrays:
    """The arrays in these columns. Numbered types are tried first, being much faster than words."""
    used = [j for each in layout.values() for j in ([each] if isinstance(each, int) else each)]
    parse = partial(np.loadtxt, comments=None, usecols=used, ndmin=1)
    for whole in (_WHOLE, ()):
        types = {k: "i8" if k in whole else "U32" if k in _WORDS else "f8" for k in layout}
        fields = [(k, types[k], () if isinstance(c, int) else (len(c),)) for k, c in layout.items()]
        try:
            rows: Any = parse(block, fields) if block else np.empty(0, fields)
            return {key: rows[key] for key in layout}
        except ValueError as error:
            reason = str(error).partition("\n")[0][:120]
    raise Malformed(f"does not hold {len(block)} rows of numbers: {reason}")


def vectors_in(block: Sequence[str], first: int = 0) -> np.ndarray:
    return parse_block(block, {"vectors": range(first, first + 3)})["vectors"]


def numbers_in(lines: Sequence[str], count: int) -> np.ndarray:
    """The first numbers of each line, after any =. Fixed widths may join two at a sign."""
    rows = [_DECIMAL.findall(line.rpartition("=")[2])[:count] for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) < count or re.search(r"[*\0\ufffd]", line):
            raise Malformed(f"has {line.strip()[:40]!r} where {count} numbers belong.")
    return np.array(rows, float).reshape(-1, count)


def misplaced(line: str, wanted: str) -> Malformed:
    cause = "The frame above may have more or fewer rows than it declares."
    return Malformed(f"has {line.strip()[:30]!r} where {wanted} belongs. {cause}")


class ByStep:
    """Looks up a stream of (step, value) in order. Both may go back in time, as at a restart."""

    def __init__(self, stream: Iterable[tuple[float, Any]]) -> None:
        self.stream, self.asked = self._ordered(stream), (0, -1.0)
        self.next = next(self.stream, None)

    @staticmethod
    def _ordered(stream: Iterable[tuple[float, Any]]) -> Iterator[tuple[tuple[int, float], Any]]:
        time = (0, -1.0)
        with suppress(EOFError):
            for step, value in stream:
                yield (time := (time[0] + (step <= time[1]), step)), value

    def __call__(self, step: float) -> Any:
        self.asked = (self.asked[0] + (step <= self.asked[1]), step)
        while self.next and self.next[0] < self.asked:
            self.next = next(self.stream, None)
        return self.next[1] if self.next and self.next[0] == self.asked else None


def rows_by_step(path: Path | None, step: int = 0) -> dict[float, list[float]]:
    """The whole rows of a table of numbers, by the one in the column `step`."""
    lines = [line for line in lines_of(path) if is_number(line.split()[0])] if path else []
    if len(lines) > 1 and not lines[-1].endswith("\n") and is_cut(lines):
        lines.pop()
    rows = [line.split() for line in lines if len(line.split()) >= len(lines[0].split())]
    return {float(row[step]): [float(word) for word in row] for row in rows}

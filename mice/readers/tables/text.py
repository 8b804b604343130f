"""Text and CSV files, parsed a chunk at a time into one table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.findings import Finding
from mice.readers.labels import labels_in_text
from mice.readers.names import extras_of_names
from mice.readers.paths import open_text, reading
from mice.readers.stored import Stored, check_size
from mice.readers.tables.dialect import Dialect, is_comment, sniff, tidy
from mice.readers.tables.table import Table, join_rows, panels
from mice.readers.tokens import is_number

_CHUNK = 1 << 21
_HEAD = 256
_Lines = list[tuple[int, str]]


def _chunks(path: Path) -> Iterator[_Lines]:
    """Numbered lines. The first chunk is long enough to reach past any header."""
    with open_text(path) as stream:
        count = 0
        while lines := stream.readlines(_CHUNK):
            while not count and len(lines) < 16 and (line := stream.readline()):
                lines.append(line)
            yield list(enumerate(map(tidy, lines), count + 1))
            count += len(lines)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"[]{}')


@dataclass
class _Parser:
    """The rows of one or more files of the same width."""

    chunks: list[list[np.ndarray]] = field(default_factory=list)
    rows: int = 0
    width: int = 0
    names: list[str] = field(default_factory=list)
    breaks: set[int] = field(default_factory=set)
    stated: dict[str, dict[int, float]] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)

    def read(self, path: Path) -> None:
        chunks = _chunks(path)
        head = next(chunks, [])
        lines = [(n, line) for n, line in head if not _is_blank(line) and not is_comment(line)]
        if not lines:
            raise InputError(f"{path} holds no rows of data.")
        dialect = sniff([line for _, line in lines[:_HEAD]])
        if self.width and dialect.width != self.width:
            raise InputError(
                f"{path} has {dialect.width} columns, but the files before it have {self.width}. "
                "Narrow path=... to files of one lattice."
            )
        self.width = dialect.width
        start = self._first_row(path, lines[:_HEAD], dialect)
        self._read_header([line for _, line in head[: start - 1]], dialect)
        if start > lines[0][0] and not self.notes:
            self._skip(f"the header of {path.name}: data begins on line {start}")
        self.breaks.add(self.rows)
        for chunk in chain([head[start - 1 :]], chunks):
            check_size((self.rows + len(chunk)) * self.width, path)
            try:
                self._parse_numbers(chunk, dialect)
            except ValueError:
                self._parse_fields(path, chunk, dialect)

    def _skip(self, what: str) -> None:
        self.notes.append(Finding(f"Skipped {what}.", "skipped"))

    def _first_row(self, path: Path, lines: _Lines, dialect: Dialect) -> int:
        for i, (number, line) in enumerate(lines):
            fields = dialect.fields(line)
            below = [dialect.fields(line) for _, line in lines[i + 1 : i + 9]]
            if len(fields) == dialect.width:
                if not dialect.is_header(fields, below):
                    return number
            elif not dialect.is_header(fields, below) and not dialect.is_title(fields):
                # A few numbers on top are parameters, unless they look like a short row.
                known = {token for row in below if len(row) == dialect.width for token in row}
                if len(fields) > min(12, dialect.width / 2) or (i == 0 and set(fields) <= known):
                    raise self._ragged(path, number, len(fields))
        raise InputError(f"{path} holds no rows of data.")

    def _read_header(self, lines: Sequence[str], dialect: Dialect) -> None:
        plain = replace(dialect, run=None)
        candidates = []
        for line in lines:
            self._note_labels(line, self.rows)
            line = line.lstrip("#%!/@ ") if is_comment(line) else line
            line = re.sub(r"(?i)^variables\s*=\s*", "", line)  # As Tecplot begins it.
            candidates += [plain.split(line), line.split(), Dialect(",").split(line)]
        candidates = [each for each in candidates if "ZONE" not in " ".join(each[:1])]
        full = [c for c in candidates if self.width - 1 <= len(c) <= self.width]
        short = [c for c in candidates[-3:] if not any(map(is_number, c))]
        self.names = self.names or max(full or short, key=lambda c: len(set(c)), default=[])

    def _note_labels(self, line: str, row: int) -> None:
        for name, value in labels_in_text(line).items():
            self.stated.setdefault(name, {})[row] = value

    def _ragged(self, path: Path, number: int, count: int) -> InputError:
        return InputError(
            f"{path} is ragged: line {number} has {count} values where other lines have "
            f"{self.width}. Repair or remove that line."
        )

    def _add(self, rows: np.ndarray, gaps: _Lines) -> None:
        for row, line in gaps:
            self.breaks.add(self.rows + row)
            self._note_labels(line, self.rows + row)
        if len(rows):
            self.chunks.append(panels(rows))
            self.rows += len(rows)

    def _parse_numbers(self, chunk: _Lines, dialect: Dialect) -> None:
        """The fast path, which raises ValueError at anything but a rectangle of numbers."""
        lines: list[str] = []
        gaps = []
        for _, line in chunk:
            if _is_blank(line) or is_comment(line):
                gaps.append((len(lines), line))
            else:
                lines.append(dialect.standardise(line))
        rows = np.empty((0, self.width))
        if lines:
            rows = np.loadtxt(lines, float, None, dialect.delimiter, quotechar='"', ndmin=2)
        if rows.shape[1] != self.width:
            raise ValueError("another width")
        self._add(rows, gaps)

    def _parse_fields(self, path: Path, chunk: _Lines, dialect: Dialect) -> None:
        rows: list[list[str]] = []
        gaps = []
        for number, line in chunk:
            skip = _is_blank(line) or is_comment(line)
            fields = [] if skip else dialect.fields(line.partition(" #")[0])
            if not fields or fields == self.names:
                gaps.append((len(rows), line))
            elif dialect.is_title(fields):
                gaps.append((len(rows), line))
                if len(self.notes) < 3:
                    self._skip(f"line {number} of {path.name}: {line[:40]!r}")
            elif len(fields) != self.width:
                raise self._ragged(path, number, len(fields))
            else:
                rows.append(fields)
        self._add(np.array(rows, dtype=str), gaps)


def read_text(files: Sequence[Path]) -> tuple[Table, Stored]:
    """The rows of all the files, and what their names, comments and blank lines say of them."""
    parser, ends = _Parser(), [0]
    for file in files:
        with reading(file):
            parser.read(file)
            ends.append(parser.rows)
    extras = extras_of_names(files, np.diff(ends).tolist())
    for name, values in parser.stated.items():
        starts = [row for row in values if row < parser.rows]
        if starts and starts[0] == 0:
            extras[name] = np.repeat([values[r] for r in starts], np.diff([*starts, parser.rows]))
    heights = np.diff(sorted(parser.breaks | {parser.rows}))
    block = int(heights[0]) if len(heights) > 1 and (heights == heights[0]).all() else None
    if block is None and len(heights) > 2 and (heights == parser.width).mean() > 0.6:
        odd = int(np.argmax(heights != parser.width))
        raise InputError(
            f"{files[0]}: grid {odd + 1} has {heights[odd]} rows where the others have "
            f"{parser.width}. Repair or remove it."
        )
    table = Table(str(files[0]), join_rows(parser.chunks), parser.names, parser.breaks)
    return table, Stored(np.empty(0), extras, parser.notes, block)

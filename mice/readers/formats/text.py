"""Text and CSV files of sites or of particles, parsed a chunk at a time into one table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Finding
from mice.frame import Frame
from mice.readers.format import BY_ASE, Format, LatticeRequest, Request, Stored, check_size
from mice.readers.labels import extras_of_names, labels_in_text
from mice.readers.layout.axes import arrange
from mice.readers.layout.sites import reduce_vectors
from mice.readers.paths import open_text, reading
from mice.readers.spellings import is_number
from mice.readers.tables.columns import split_columns
from mice.readers.tables.coordinates import table_frames
from mice.readers.tables.dialect import Dialect, is_comment, sniff, tidy
from mice.readers.tables.table import Table, concatenate, panels

_Lines = list[tuple[int, str]]


def _chunks(path: Path) -> Iterator[_Lines]:
    """Numbered lines. The first chunk is long enough to reach past any header."""
    with open_text(path) as stream:
        count = 0
        while lines := stream.readlines(1 << 21):
            while not count and len(lines) < 16 and (line := stream.readline()):
                lines.append(line)
            yield list(enumerate(map(tidy, lines), count + 1))
            count += len(lines)


def _is_data(line: str) -> bool:
    return bool(line.strip(' \t,;|"[]{}')) and not is_comment(line)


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
        if not (lines := [(n, line) for n, line in head if _is_data(line)][:256]):
            raise InputError(f"{path} holds no rows of data.")
        dialect = sniff([line for _, line in lines])
        if self.width and dialect.width != self.width:
            cause = f"{path} has {dialect.width} columns, but those before it have {self.width}."
            raise InputError(f"{cause} Narrow path=... to files of one lattice.")
        self.width = dialect.width
        start = self._first_row(path, lines, dialect)
        self._read_header([line for _, line in head[: start - 1]], dialect)
        if start > lines[0][0] and not self.notes:
            self._skip(f"the header of {path.name}: data begins on line {start}")
        self.breaks.add(self.rows)
        for chunk in chain([head[start - 1 :]], chunks):
            check_size((self.rows + len(chunk)) * self.width, path)
            self._add(path, chunk, dialect)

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
            self._pass_over(line)
            line = line.lstrip("#%!/@ ") if is_comment(line) else line
            line = re.sub(r"(?i)^variables\s*=\s*", "", line)  # As Tecplot begins it.
            candidates += [plain.split(line), line.split(), Dialect(",").split(line)]
        candidates = [each for each in candidates if "ZONE" not in " ".join(each[:1])]
        full = [c for c in candidates if self.width - 1 <= len(c) <= self.width]
        short = [c for c in candidates[-3:] if not any(map(is_number, c))]
        self.names = self.names or max(full or short, key=lambda c: len(set(c)), default=[])

    def _pass_over(self, line: str) -> None:
        """A line that is no row parts the rows, and may state labels for those below."""
        self.breaks.add(self.rows)
        for name, value in labels_in_text(line).items():
            self.stated.setdefault(name, {})[self.rows] = value

    def _ragged(self, path: Path, number: int, count: int) -> InputError:
        cause = f"{path} is ragged: line {number} has {count} values, and others {self.width}."
        return InputError(f"{cause} Repair or remove that line.")

    def _fields(self, path: Path, number: int, line: str, dialect: Dialect) -> list[str]:
        """Those of a row, and none of a title or a repeated header."""
        fields = dialect.fields(line.partition(" #")[0])
        if not fields or fields == self.names:
            return []
        if dialect.is_title(fields):
            if len(self.notes) < 3:
                self._skip(f"line {number} of {path.name}: {line[:40]!r}")
            return []
        if len(fields) != self.width:
            raise self._ragged(path, number, len(fields))
        return fields

    def _add(self, path: Path, chunk: _Lines, dialect: Dialect) -> None:
        """A rectangle of numbers is parsed at once, and anything else line by line."""
        data: dict[int, Any] = {number: line for number, line in chunk if _is_data(line)}
        rows = np.empty((0, 0))
        with suppress(ValueError):
            if lines := [*map(dialect.standardise, data.values())]:
                rows = np.loadtxt(lines, float, None, dialect.delimiter, quotechar='"', ndmin=2)
        if rows.shape[1] != self.width:
            data = {n: row for n in data if (row := self._fields(path, n, data[n], dialect))}
            rows = np.array([*data.values()], dtype=str)
        for number, line in chunk:
            if number in data:
                self.rows += 1
            else:
                self._pass_over(line)
        self.chunks += [panels(rows)] if data else []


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
        cause = f"grid {odd + 1} has {heights[odd]} rows where the others have {parser.width}"
        raise InputError(f"{files[0]}: {cause}. Repair or remove it.")
    joined = [concatenate(parts, 0) for parts in zip(*parser.chunks, strict=True)]
    table = Table(str(files[0]), joined, parser.names, parser.breaks)
    return table, Stored(np.empty(0), extras, parser.notes, block)


def _snapshots(files: Sequence[Path], request: LatticeRequest) -> Stored:
    table, stored = read_text(files)
    split_columns(table, stored, request)
    del table
    reduce_vectors(stored)
    arrange(stored, request.shape)
    return stored


def _is_table(path: Path) -> bool:
    """Whether, below any header, nearly every line has one width and none is of words alone."""
    with open_text(path) as stream:
        lines = [tidy(line) for line in islice(stream, 5000)]
    rows = [re.findall(r"[^\s,;]+", line) for line in lines if line and not is_comment(line)]
    body = list(dropwhile(lambda row: not any(map(is_number, row)), rows))
    widths = Counter(map(len, body))
    worded = any(not any(map(is_number, row)) for row in body)
    return not worded and len(body) - max(widths.values(), default=-2) < 2


def _frames(path: Path, request: Request) -> Iterator[Frame]:
    if str(request.periodic) == "auto":
        text = "Took the box as periodic. For a microscope's field, give periodic=false."
        request.findings.note("boundaries", text)
    try:
        table, stored = read_text([path])
        request.findings.add(stored.notes)
        return table_frames(table, request, {})
    except InputError as error:
        if request.columns is not None or re.search(r"(?i)\.[ct]sv", path.name) or _is_table(path):
            raise
        raise InputError(f"{path} is in an unknown format, and no table. {BY_ASE}") from error


_YIELDS = "species ids molecules forces"
TEXT = Format("text", None, "", _frames, "declared", _YIELDS, _snapshots, "columns")

"""How a text file spells its rows: separators, decimal marks, comments and headers."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mice.readers.spellings import is_number

_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_QUOTED_DECIMAL = re.compile(r'"\s*([-+]?\d*),(\d+(?:[eE][-+]?\d+)?)\s*"')
_BRACKETS = re.compile(r'"?[\[{]+|[\]}]+"?')
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\ufeff": None})
_CELL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])[,;\t]")


def tidy(line: str) -> str:
    if not line.isascii():
        line = unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)
    return line.strip(" \r\n\x1a\f")


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "!", "//", "@")) and not _CELL_ERROR.match(line)


@dataclass(frozen=True)
class Dialect:
    """The spelling of a table."""

    delimiter: str | None  # None stands for runs of white space.
    decimal_comma: bool = False  # Whether 1,5 means one and a half.
    run: int | None = None  # The field, if any, that holds a character per site, as in 010011.
    width: int = 0  # The number of fields in a row.
    words: bool = False  # Whether the sites are words rather than numbers.

    def standardise(self, line: str) -> str:
        """A line as NumPy's parser takes it."""
        if "[" in line or "{" in line or "]" in line:
            line = _BRACKETS.sub("", line)
        line = line.rstrip(" \t,;|")
        if line.startswith("(") and line.endswith(")") and line.count("(") == 1:
            line = line[1:-1]
        if self.decimal_comma:
            line = line.replace(",", ".")
        elif '"' in line:
            line = _QUOTED_DECIMAL.sub(r"\1.\2", line.replace(', "', ',"'))
        if "D" in line or "d" in line:
            line = _FORTRAN_EXPONENT.sub("e", line)
        if self.run is not None and len(fields := self.split(line)) > self.run:
            fields[self.run : self.run + 1] = fields[self.run]
            line = (self.delimiter or " ").join(fields)
        return line

    def split(self, line: str) -> list[str]:
        """The fields of a standardised line."""
        if '"' not in line:
            fields = line.split(self.delimiter)
        elif self.delimiter is None:
            fields = [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
        else:
            fields = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        fields = [field.strip(" \t'") for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def fields(self, line: str) -> list[str]:
        return self.split(self.standardise(line))

    def is_title(self, fields: Sequence[str]) -> bool:
        """Whether a line is prose, as opposed to a row of data, sound or damaged."""
        if self.words or len(fields) == self.width > 1:
            return False
        numbers = sum(map(is_number, fields))
        return numbers <= len(fields) / 2 or (not is_number(fields[0]) and numbers < self.width / 2)

    def is_header(self, fields: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
        """Whether a line of full width names the columns of the rows below."""
        numbers = [float(field) for field in fields if is_number(field)]
        if self.words and not below:
            return len(set(fields)) == len(fields)
        if self.words or len(numbers) <= len(fields) / 2:
            known = {field for row in below for field in row}
            return sum(field in known for field in fields) < len(fields) / 2
        # pandas numbers its columns.
        counts = len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        return bool(counts) and list(fields) not in below


def _separator(lines: Sequence[str]) -> Dialect:
    bare = [re.sub(r'"[^"\[]*"', "0", line).rstrip(" \t,;|") for line in lines]

    def usual(pattern: str) -> bool:
        return sum(re.search(pattern, line) is not None for line in bare) > len(bare) / 2

    for delimiter in ";|":
        if usual(re.escape(delimiter)):
            return Dialect(delimiter, decimal_comma=True)
    # Commas are decimal marks if no field has two, none ends in one, and spaces part the fields.
    if usual(",") and (usual(r",\S*,|,\s|\s,") or not usual(r"\S\s+\S")):
        return Dialect(",")
    tabs_only = usual(r"\S\t\S") and not usual(r"\t\t|\d +[-+]?\d+ +[-+]?\d")
    return Dialect("\t" if tabs_only else None, decimal_comma=True)


def _character_run(rows: Sequence[Sequence[str]]) -> int | None:
    """The field that is a string of one character per site, with at most a few labels beside it."""
    width = len(rows[0])
    for column in sorted(range(width if width <= 6 else 0), key=lambda j: -len(rows[0][j])):
        tokens = [row[column] for row in rows]
        length, count = Counter(map(len, tokens)).most_common(1)[0]
        tokens = [token for token in tokens if len(token) == length]
        text = "".join(tokens)
        if length < 2 or count < 0.75 * len(rows):
            continue
        if text.isdecimal():
            padded = any(token[0] == "0" for token in tokens)
            counter = len(tokens) > 3 and tokens == sorted(set(tokens))
            plain = padded or length >= 4 if width == 1 else length >= (4 if padded else 12)
        else:
            counter = False
            plain = length >= (3 if width == 1 else 8) and len(set(text)) <= length
            plain = plain and not any(map(is_number, tokens)) and ":" not in text
        others = [len(field) for j, field in enumerate(rows[0]) if j != column]
        if plain and not counter and (not others or min(others) < length or length >= 16):
            return column
    return None


def sniff(lines: Sequence[str]) -> Dialect:
    """The dialect of a file, from its first lines that are neither blank nor comments."""
    # Titles and headers come first, so the later half is the better sample.
    body = lines[len(lines) // 2 :] if len(lines) > 8 else lines[min(1, len(lines) - 1) :]
    body = body[:: max(1, len(body) // 24)]
    dialect = _separator(body)
    for _ in range(2):
        rows = [dialect.fields(line) for line in body]
        counts = Counter(map(len, rows))
        width = max(counts, key=lambda w: (counts[w] * w, w))
        rows = [row for row in rows if len(row) == width]
        if dialect.run is not None or (run := _character_run(rows)) is None:
            break
        dialect = replace(dialect, run=run)
    tokens = [token for row in rows for token in row[:256] if token]
    words = sum(map(is_number, tokens)) < len(tokens) / 2
    return replace(dialect, width=width, words=words)

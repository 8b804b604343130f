"""Text and CSV tables, of sites or of particles."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from pathlib import Path

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Format, LatticeRequest, Request
from mice.readers.formats.unread import BY_ASE
from mice.readers.layout.axes import arrange
from mice.readers.layout.vectors import reduce_vectors
from mice.readers.paths import open_text
from mice.readers.stored import Stored
from mice.readers.tables.columns import split_columns
from mice.readers.tables.coordinates import table_frames
from mice.readers.tables.dialect import is_comment, tidy
from mice.readers.tables.text import read_text
from mice.readers.tokens import is_number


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

"""Text and CSV tables, of sites or of particles."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mice.frame import Frame
from mice.readers.format import Format, LatticeRequest, Request
from mice.readers.layout.axes import arrange
from mice.readers.layout.vectors import reduce_vectors
from mice.readers.stored import Stored
from mice.readers.tables.columns import split_columns
from mice.readers.tables.coordinates import table_frames
from mice.readers.tables.text import read_text


def _snapshots(files: Sequence[Path], request: LatticeRequest) -> Stored:
    table, stored = read_text(files)
    split_columns(table, stored, request)
    del table
    reduce_vectors(stored)
    arrange(stored, request.shape)
    return stored


def _frames(path: Path, request: Request) -> Iterator[Frame]:
    if str(request.periodic) == "auto":
        text = "Took the box as periodic. For a microscope's field, give periodic=false."
        request.findings.note("boundaries", text)
    table, stored = read_text([path])
    request.findings.add(stored.notes)
    return table_frames(table, request, {})


TEXT = Format(
    "text", None, "", _frames, "declared", "species ids molecules forces", _snapshots, "columns"
)

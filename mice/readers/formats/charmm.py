"""CHARMM's DCD and PSF, which NAMD, OpenMM and LAMMPS write too."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.formats.library import read_binary, read_structure


def _read_dcd(path: Path, request: Request) -> Iterator[Record]:
    total = yield from read_binary("DCD", path, request)
    with path.open("rb") as stream:
        start = stream.read(16)
    # chemfiles overrules the header's count by the file's size.
    if int.from_bytes(start.partition(b"CORD")[2][:4], "little" if start[0] else "big") > total:
        raise EOFError


DCD = Format("DCD", rb"(.{4}|.{8})CORD", ".dcd", _read_dcd, "Å")
PSF = Format("PSF", r"\A\s*PSF\b", "", partial(read_structure, "PSF"), "", TOPOLOGY)

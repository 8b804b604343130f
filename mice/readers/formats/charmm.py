"""CHARMM's DCD and PSF, which NAMD, OpenMM and LAMMPS write too."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from mice.readers.format import TOPOLOGY, Format, Record, Request
from mice.readers.formats.library import read_binary, read_structure


def _read_dcd(path: Path, request: Request) -> Iterator[Record]:
    with path.open("rb") as stream:
        start = stream.read(16)
    declared = int.from_bytes(start.partition(b"CORD")[2][:4], "little" if start[0] else "big")
    index = -1
    for index, frame in enumerate(read_binary("DCD", path)):
        if frame is None:
            request.drop(f"Frame {index} of {path}", "its records are broken")
            continue
        if not index:
            request.admit(path.stat().st_size // (12 * len(frame) + 24), len(frame))
        yield Record(partial(replace, frame))
    if declared > index + 1:  # chemfiles overrules the header's count by the file's size.
        raise EOFError


DCD = Format("DCD", rb"(.{4}|.{8})CORD", ".dcd", _read_dcd, "Å", rank=4, isolated=True)
PSF = Format("PSF", r"\A\s*PSF\b", "", partial(read_structure, "PSF"), "", TOPOLOGY, isolated=True)

"""VASP's files."""

import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Format, Record, Request
from mice.readers.formats.atoms import frame_of_atoms
from mice.readers.formats.blocks import filled, take_block
from mice.readers.paths import open_text


def _poscar(lines: list[str], what: str) -> Frame:
    from ase.io.vasp import read_vasp as parse

    try:
        with np.errstate(all="ignore"):
            return frame_of_atoms(parse(io.StringIO("".join(lines))), Request(what))
    except (ValueError, KeyError, IndexError, RuntimeError, AssertionError) as error:
        raise InputError(f"{what} does not keep to VASP's layout: {str(error)[:100]}") from error


def _read(path: Path, request: Request) -> Iterator[Record]:
    """XDATCAR, whose header comes once or above every frame, and POSCAR or CONTCAR.

    ASE would hold the whole of an XDATCAR, so it is given each frame as a POSCAR.
    """
    header: list[str] = []
    above: list[str] = []
    index = 0
    with open_text(path) as stream:
        lines = filled(stream)
        for line in lines:
            what = f"Frame {index} of {path}"
            if not line.endswith("\n"):
                raise EOFError
            if not re.match(r"(?i)\s*(direct|cartesian)\s*($|conf)", line):
                if not re.match(r"(?i)\s*selective", line):
                    above.append(line)
                if len(above) > 7:
                    raise InputError(f"{what} has more rows above it than the header declares.")
                continue
            if above:
                if len(above) < 6 or not above[-2].strip()[0].isalpha():
                    raise InputError(f"{what} has no line of elements above their counts. Add it.")
                header, above = ["\n", *above[-6:-2], above[-2].title(), above[-1]], []
            block = take_block(lines, sum(map(int, header[-1].split())), what)
            step = re.search(r"=\s*(\d+)", line)
            text = [*header, line.lstrip(), *block]
            yield Record(partial(_poscar, text, what), int(step[1]) if step else 0)
            index += 1
            if "conf" not in line.lower():  # Velocities may follow.
                return
    if above:
        raise EOFError


_MODE = r"(?im)^[ \t]*\d[ \t\d]*\n\s*(sel.*\n\s*)?(direct|cartesian)\b"
POSCAR = Format("XDATCAR or POSCAR", _MODE, "", _read, "Å", "species masses")

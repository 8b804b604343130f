"""A system of DeePMD-kit: type.raw, beside sets of npy files or more raw text."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import AB_INITIO, Format, Request, frame_of
from mice.readers.formats.npy import npy_entry
from mice.readers.paths import lines_of, open_bytes, read_all


def _beside(path: Path, request: Request) -> list[Path | None]:
    root = path.parent.parent if path.suffix == ".npy" else path.parent
    own = (path.with_stem(name) for name in ("box", "force", "energy", "real_atom_types"))
    shared = (root / name for name in ("type.raw", "type_map.raw", "nopbc"))
    return [each if each.is_file() else None for each in (*own, *shared)]


def _rows(path: Path | None) -> Iterator[Any]:
    """A row of numbers for each frame."""
    if path is None:
        yield from repeat(None)
    elif path.suffix == ".npy":
        entry = npy_entry(partial(open_bytes, path), str(path))
        yield from entry.rows() if entry.rows else entry.load()
    else:
        width = 0
        for line in lines_of(path):
            width = width or len(line.split())
            if len(words := line.split()) < width and not line.endswith("\n"):
                raise EOFError
            yield np.array(words, float)


def _read(path: Path, request: Request) -> Iterator[Frame]:
    *own, types, names, unbounded = _beside(path, request)
    if types is None:
        raise InputError(f"{path} is DeePMD's, but its type.raw is missing. Restore it.")
    kinds, symbols = (np.array(read_all(each).split()) for each in (types, names or types))
    beside = zip(*map(_rows, own), strict=False)
    for positions in _rows(path):
        if (found := next(beside, None)) is None:
            raise EOFError
        box, forces, energy, mixed = found
        species = (kinds.astype(float) if mixed is None else mixed).astype(int)
        arrays = {"positions": positions.reshape(len(species), 3), "species": species}
        arrays |= dict.fromkeys(("species", "element"), symbols[species]) if names else {}
        arrays |= {} if forces is None else {"forces": forces.reshape(len(species), 3)}
        arrays |= {} if energy is None else {"energies": energy.astype(float)}
        cell = None if box is None else box.reshape(3, 3).astype(float)
        yield frame_of(arrays, cell, None, 3 * (not unbounded,)).take(species >= 0)


_FILE = r"/set\.[^/]+/coord\.npy$|/coord\.raw$"
DEEPMD = Format("DeePMD", rb"", "", _read, "Å", AB_INITIO, energy_unit="eV", rank=5, weak=True)
DEEPMD = replace(DEEPMD, companions=_beside, filename=_FILE)

"""MATLAB's files. Those of version 7.3 are HDF5."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mice.readers.formats.arrays import container
from mice.readers.formats.entries import Entries, Entry, in_memory, stack_cells
from mice.readers.formats.hdf5 import open_hdf5


@contextmanager
def _open(path: Path) -> Iterator[Entries]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        values = loadmat(path, variable_names=[name])[name]
        if hasattr(values, "toarray"):
            return values.toarray()
        if values.dtype.kind == "O":
            return stack_cells(list(values.flat), f"{name} in {path}")
        return values

    entries: Entries = {}
    for name, shape, kind in whosmat(path):
        if kind == "struct" and math.prod(shape) == 1:
            record = load(name).flat[0]
            entries |= {f"{name}/{part}": in_memory(record[part]) for part in record.dtype.names}
        elif kind != "char":
            axes = ("", "", "snapshot") if kind == "cell" else ()
            entries[name] = Entry(shape, partial(load, name), axes=axes)
    yield entries


MAT = container("MATLAB", rb"MATLAB 5", ".mat", _open)
MAT73 = container("MATLAB 7.3", rb"MATLAB 7\.3", "", partial(open_hdf5, matlab=True))
MAT, MAT73 = replace(MAT, isolated=True), replace(MAT73, isolated=True)

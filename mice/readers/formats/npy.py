"""NumPy's npy and npz files."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from mice.errors import InputError
from mice.readers.format import PICKLE
from mice.readers.formats.arrays import container
from mice.readers.formats.entries import Entries, Entry
from mice.readers.paths import open_bytes


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def npy_entry(opener: Callable[[], Any], name: str) -> Entry:
    """Repeated np.save calls on one open file append arrays, of which np.load sees only one."""
    with opener() as stream:
        shape, fortran, dtype = _header(stream)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise InputError(f"The object array {name} is {PICKLE}")
        with opener() as stream:
            arrays = []
            while stream.peek(1):
                arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
        return arrays[0] if len(arrays) == 1 else np.stack(arrays)

    def rows() -> Iterator[np.ndarray]:
        with opener() as stream:
            while stream.peek(1):
                (count, *sides), _, dtype = _header(stream)
                size = math.prod(sides) * dtype.itemsize
                for _row in range(count):
                    if len(data := stream.read(size)) < size:
                        raise EOFError
                    yield np.frombuffer(data, dtype).reshape(sides)

    return Entry(shape, load, dtype.hasobject, None if fortran or dtype.hasobject else rows)


@contextmanager
def _open_npy(path: Path) -> Iterator[Entries]:
    yield {path.name: npy_entry(partial(open_bytes, path), str(path))}


@contextmanager
def _open_npz(path: Path) -> Iterator[Entries]:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if any(name.endswith(".pkl") for name in names):
            raise InputError(f"{path} is {PICKLE}")
        keys = [name[:-4] for name in names if name.endswith(".npy")]
        if names and not keys:
            raise InputError(f"{path} is a zip archive with no arrays. Unpack it first.")
        yield {k: npy_entry(partial(archive.open, f"{k}.npy"), f"{k} in {path}") for k in keys}


NPY = container("npy", rb"\x93NUMPY", ".npy", _open_npy, settings="columns", streamed=True)
NPZ = container("npz", rb"PK(\x03\x04|\x05\x06)", ".npz", _open_npz)

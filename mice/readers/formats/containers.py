"""Files of named arrays: npy, npz, HDF5, NetCDF and MATLAB."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from mice.errors import InputError
from mice.readers.formats.entries import Entry, decode, in_memory, stack_cells
from mice.readers.formats.hdf5 import hdf5_entries
from mice.readers.formats.signatures import pickle_error
from mice.readers.paths import open_bytes, reading, require_uncompressed


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _has_more(stream: IO[bytes]) -> bool:
    """Repeated np.save calls on one open file append arrays, and np.load sees only one."""
    return bool(stream.read(1)) and stream.seek(-1, io.SEEK_CUR) >= 0


def _npy(opener: Callable[[], IO[bytes]], name: str) -> Entry:
    with opener() as stream:
        shape, fortran, dtype = _header(stream)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise pickle_error(f"The object array {name}")
        with opener() as stream:
            arrays = []
            while _has_more(stream):
                arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
        return arrays[0] if len(arrays) == 1 else np.stack(arrays)

    def rows() -> Iterator[np.ndarray]:
        with opener() as stream:
            while _has_more(stream):
                (count, *sides), _, dtype = _header(stream)
                size = math.prod(sides) * dtype.itemsize
                for _row in range(count):
                    if len(data := stream.read(size)) < size:
                        raise EOFError
                    yield np.frombuffer(data, dtype).reshape(sides)

    return Entry(shape, load, dtype.hasobject, None if fortran or dtype.hasobject else rows)


def _npz(archive: zipfile.ZipFile, path: Path) -> dict[str, Entry]:
    names = archive.namelist()
    if any(name.endswith(".pkl") for name in names):
        raise pickle_error(path)
    if names and not any(name.endswith(".npy") for name in names):
        raise InputError(f"{path} is a zip archive with no arrays. Unpack it and give the folder.")
    return {
        name[:-4]: _npy(partial(archive.open, name), f"{name[:-4]} in {path}")
        for name in names
        if name.endswith(".npy")
    }


def _mat(path: Path) -> dict[str, Entry]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        values = loadmat(path, variable_names=[name])[name]
        if hasattr(values, "toarray"):
            return values.toarray()
        if values.dtype.kind == "O":
            return stack_cells(list(values.flat), f"{name} in {path}")
        return values

    entries: dict[str, Entry] = {}
    for name, shape, kind in whosmat(path):
        if kind == "struct" and math.prod(shape) == 1:
            record = load(name).flat[0]
            entries |= {f"{name}/{part}": in_memory(record[part]) for part in record.dtype.names}
        elif kind != "char":
            axes = ("", "", "snapshot") if kind == "cell" else ()
            entries[name] = Entry(shape, partial(load, name), axes=axes)
    return entries


@contextmanager
def _netcdf(path: Path) -> Iterator[dict[str, Entry]]:
    from scipy.io import netcdf_file

    def load(name: str) -> np.ndarray:
        return decode(np.array(file.variables[name].data), vars(file.variables[name]))

    # It warns on closing if a traceback still refers to the mapped file.
    with warnings.catch_warnings(action="ignore"), netcdf_file(path, mmap=True) as file:
        numbers = {k: v for k, v in file._attributes.items() if not isinstance(v, bytes)}
        yield {name: in_memory(value) for name, value in numbers.items()} | {
            name: Entry(each.shape, partial(load, name), axes=each.dimensions)
            for name, each in file.variables.items()
            if each.typecode() != "c"
        }


@contextmanager
def open_container(path: Path, kind: str) -> Iterator[dict[str, Entry]]:
    """The arrays of a file by name. They can be loaded until the context ends."""
    with reading(path):
        if kind == "npy":
            yield {path.name: _npy(partial(open_bytes, path), str(path))}
            return
        require_uncompressed(path)
        if kind == "npz":
            with zipfile.ZipFile(path) as archive:
                yield _npz(archive, path)
        elif kind == "mat":
            yield _mat(path)
        elif kind == "netcdf":
            with _netcdf(path) as entries:
                yield entries
        else:
            import h5py

            with h5py.File(path, "r") as file, ExitStack() as opened:
                yield hdf5_entries(file, kind == "mat73", opened)

"""Files of named arrays: npy, npz, HDF5 and MATLAB. Shapes are known before any array is read."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from mice.errors import InputError
from mice.readers.layout.spellings import show_shape
from mice.readers.paths import is_compressed, natural_key, open_bytes, pickle_error, reading

CONTAINERS = ("npy", "npz", "hdf5", "mat", "mat73")


@dataclass(frozen=True)
class Entry:
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    pickled: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def list_keys(entries: dict[str, Entry]) -> str:
    names = sorted(entries, key=lambda name: (-entries[name].size, natural_key(name)))
    shown = [f"{name} ({show_shape(entries[name].shape) or 'scalar'})" for name in names[:12]]
    return (", ".join(shown) or "none") + (f" and {len(names) - 12} more" * (len(names) > 12))


def _in_memory(value: Any) -> Entry:
    array = np.asarray(value)
    return Entry(array.shape, lambda: array)


def _npy(opener: Callable[[], IO[bytes]], name: str) -> Entry:
    with opener() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise pickle_error(f"The object array {name}")
        with opener() as stream:
            # Repeated np.save calls on one open file append arrays, and np.load sees only one.
            arrays = [np.lib.format.read_array(stream, allow_pickle=False)]
            while stream.read(1):
                stream.seek(-1, io.SEEK_CUR)
                arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
        return arrays[0] if len(arrays) == 1 else np.stack(arrays)

    return Entry(shape, load, dtype.hasobject)


def _hdf5(file: Any, matlab: bool) -> dict[str, Entry]:
    import h5py

    entries = {}

    def load(dataset: Any) -> np.ndarray:
        values = np.asarray(dataset[()])
        if values.dtype.kind == "O" and h5py.check_string_dtype(dataset.dtype):
            values = np.asarray(dataset.asstr()[()], dtype=str)
        # MATLAB writes column-major, so HDF5 sees its axes reversed.
        return values.T if matlab else values

    def visit(name: str, node: Any) -> None:
        if name.startswith("#") or node.attrs.get("MATLAB_class") in (b"char", b"cell"):
            return
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            entries[name] = Entry(node.shape[::-1] if matlab else node.shape, partial(load, node))
        for attribute, value in () if matlab else node.attrs.items():
            if np.asarray(value).dtype.kind in "iuf":
                entries[f"{name}/{attribute}".lstrip("/")] = _in_memory(value)

    visit("", file)
    file.visititems(visit)
    return entries


def _mat(path: Path) -> dict[str, Entry]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        values = loadmat(path, variable_names=[name])[name]
        if hasattr(values, "toarray"):
            return values.toarray()
        if values.dtype.kind == "O":
            if len({cell.shape for cell in values.flat}) != 1:
                raise InputError(f"The cells of {name} in {path} differ in shape.")
            return np.stack(list(values.flat), axis=-1)
        return values

    entries: dict[str, Entry] = {}
    for name, shape, kind in whosmat(path):
        if kind == "struct" and math.prod(shape) == 1:
            record = load(name).flat[0]
            entries |= {f"{name}/{part}": _in_memory(record[part]) for part in record.dtype.names}
        elif kind != "char":
            entries[name] = Entry(shape, partial(load, name))
    return entries


@contextmanager
def open_container(path: Path, kind: str) -> Iterator[dict[str, Entry]]:
    """The arrays of a file by name. They can be loaded until the context ends."""
    with reading(path):
        if kind == "npy":
            yield {path.name: _npy(partial(open_bytes, path), str(path))}
        elif is_compressed(path):
            raise InputError(f"{path} must be decompressed before it can be read.")
        elif kind == "npz":
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
                if any(name.endswith(".pkl") for name in names):
                    raise pickle_error(path)
                yield {
                    name[:-4]: _npy(partial(archive.open, name), f"{name[:-4]} in {path}")
                    for name in names
                    if name.endswith(".npy")
                }
        elif kind == "mat":
            yield _mat(path)
        else:
            import h5py

            with h5py.File(path, "r") as file:
                yield _hdf5(file, matlab=kind == "mat73")

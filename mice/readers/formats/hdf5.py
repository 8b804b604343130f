"""The arrays of HDF5, of NetCDF-4 and MATLAB 7.3, which are built on it, and of older MATLAB."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.formats.arrays import container
from mice.readers.formats.entries import Entries, Entry, as_text, decode, in_memory


def _stack_cells(cells: Sequence[Any], what: str, load: Any = np.asarray) -> np.ndarray:
    """A MATLAB cell array, with its cells along the last axis."""
    if len({cell.shape for cell in cells}) != 1:
        raise InputError(f"The cells of {what} differ in shape.")
    return np.stack([*map(load, cells)], axis=-1)


def _missing(name: str, target: str) -> np.ndarray:
    raise InputError(f"{name} is a link to {target}, which is missing. Put it beside the file.")


def _load(dataset: Any, matlab: bool = False, index: Any = ()) -> np.ndarray:
    import h5py

    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            cause = f"{dataset.name} needs HDF5's compression filter {code} {as_text(name)[:20]}."
            raise InputError(f"{cause} Install hdf5plugin, or save it with gzip.")
    # HDF5 would fill the missing part of a virtual array with zeros.
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if not Path(dataset.file.filename).parent.joinpath(source.file_name).exists():
            _missing(dataset.name, source.file_name)
    worded = dataset.dtype.kind == "O" and h5py.check_string_dtype(dataset.dtype)
    values = np.asarray(dataset.asstr()[index], dtype=str) if worded else np.asarray(dataset[index])
    if any(name.startswith("_Netcdf") or name == "DIMENSION_LIST" for name in dataset.attrs):
        values = decode(values, dataset.attrs)
    # MATLAB writes column-major, so HDF5 sees its axes reversed.
    return values.T if matlab else values


def _cells(dataset: Any) -> Entry | None:
    cells = [dataset.file[each] for each in dataset[()].T.flat] if dataset.dtype == object else []
    if not cells or not all(map(_is_numeric, cells)):
        return None
    load = partial(_stack_cells, cells, dataset.name, partial(_load, matlab=True))
    return Entry((*cells[0].shape[::-1], len(cells)), load, axes=("", "", "snapshot"))


def _is_numeric(node: Any) -> bool:
    worded = node.attrs.get("MATLAB_class") in (b"char", b"cell")
    axis_only = as_text(node.attrs.get("NAME", "")).startswith("This is a netCDF dimension")
    return getattr(node, "shape", None) is not None and not worded and not axis_only


def _entry(node: Any, matlab: bool, link: Path | None) -> Entry | None:
    if node.attrs.get("MATLAB_class") == b"cell":
        return _cells(node)
    if not _is_numeric(node):
        return None
    if matlab:
        return Entry(node.shape[::-1], partial(_load, node, True))

    def rows() -> Iterator[np.ndarray]:
        return (_load(node, index=index) for index in range(len(node)))

    axes = (dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in node.dims)
    unit = as_text(node.attrs.get("units", node.attrs.get("unit", "")))
    return Entry(node.shape, partial(_load, node), False, rows, tuple(axes), unit, link)


@contextmanager
def _open(path: Path, matlab: bool = False) -> Iterator[Entries]:
    """Each array once, under its own name if it has one, and otherwise under a link's."""
    import h5py

    with suppress(ImportError):
        import hdf5plugin  # noqa: F401 (It adds its filters.)

    entries: Entries = {}
    seen = set()
    links: list[tuple[str, Any, str]] = []

    def visit(name: str, node: Any, above: Mapping[str, Any]) -> None:
        if name.startswith("#") or node.id in seen:
            return
        seen.add(node.id)
        link = None if node.file == file else Path(node.file.filename)
        own = {} if matlab else dict(node.attrs)
        above = {**above, **own}
        if entry := _entry(node, matlab, link):
            entries[name] = replace(entry, attributes=above)
        for attribute, value in own.items():
            if np.asarray(value).dtype.kind in "iuf" and not attribute.startswith("_"):
                entries[f"{name}/{attribute}".lstrip("/")] = in_memory(value)
        for child in node if isinstance(node, h5py.Group) else ():
            if isinstance(node.get(child, getlink=True), h5py.HardLink):
                visit(f"{name}/{child}".lstrip("/"), node[child], above)
            else:
                links.append((f"{name}/{child}".lstrip("/"), node, child))

    with h5py.File(path, "r") as file, ExitStack() as opened:
        visit("", file["/"], {})
        for name, group, child in links:  # The list grows as linked groups are visited.
            if (node := group.get(child)) is not None:
                if node.file != file:  # By the end, another link may have closed it.
                    opened.callback(lambda node: node and node.file.close(), node)
                visit(name, node, {})
            elif target := getattr(group.get(child, getlink=True), "filename", None):
                entries[name] = Entry((), partial(_missing, name, target), link=Path(target))
        yield entries


@contextmanager
def _open_matlab(path: Path) -> Iterator[Entries]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        values = loadmat(path, variable_names=[name])[name]
        if hasattr(values, "toarray"):
            return values.toarray()
        if values.dtype.kind == "O":
            return _stack_cells(list(values.flat), f"{name} in {path}")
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


MAT = container("MATLAB", rb"MATLAB 5", ".mat", _open_matlab, isolated=True)
MAT73 = container("MATLAB 7.3", rb"MATLAB 7\.3", "", partial(_open, matlab=True), isolated=True)
_MAGIC = rb"(.{512}|.{1024}|.{2048})?\x89HDF"
HDF5 = container("HDF5", _MAGIC, ".h5 .hdf5 .h5md", _open, isolated=True)

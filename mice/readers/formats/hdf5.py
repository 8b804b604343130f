"""The arrays of an HDF5 file, and of NetCDF-4 and MATLAB 7.3, which are built on it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.formats.arrays import container
from mice.readers.formats.entries import Entries, Entry, as_text, decode, in_memory, stack_cells


def _missing(name: str, target: str) -> np.ndarray:
    raise InputError(f"{name} is a link to {target}, which is missing. Put it beside the file.")


def _require_readable(dataset: Any) -> None:
    import h5py

    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name} is compressed with HDF5's filter {code} {as_text(name)[:20]}, "
                "which is not installed. Install hdf5plugin, or save it with gzip."
            )
    # HDF5 would fill the missing part of a virtual array with zeros.
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if not Path(dataset.file.filename).parent.joinpath(source.file_name).exists():
            _missing(dataset.name, source.file_name)


def _load(dataset: Any, matlab: bool = False, index: Any = ()) -> np.ndarray:
    import h5py

    _require_readable(dataset)
    worded = dataset.dtype.kind == "O" and h5py.check_string_dtype(dataset.dtype)
    values = np.asarray(dataset.asstr()[index], dtype=str) if worded else np.asarray(dataset[index])
    if any(name.startswith("_Netcdf") or name == "DIMENSION_LIST" for name in dataset.attrs):
        values = decode(values, dataset.attrs)
    # MATLAB writes column-major, so HDF5 sees its axes reversed.
    return values.T if matlab else values


def _cells(dataset: Any) -> Entry | None:
    import h5py

    if not h5py.check_ref_dtype(dataset.dtype):
        return None
    cells = [dataset.file[reference] for reference in dataset[()].T.flat]
    if not all(_is_numeric(cell) for cell in cells):
        return None

    def load() -> np.ndarray:
        return stack_cells([_load(cell, matlab=True) for cell in cells], dataset.name)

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


def _entries(file: Any, matlab: bool, opened: ExitStack) -> Entries:
    """Each array once, under its own name if it has one, and otherwise under a link's.

    The files that links lead to are left for `opened` to close.
    """
    import h5py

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

    visit("", file["/"], {})
    for name, group, child in links:  # The list grows as linked groups are visited.
        if (node := group.get(child)) is not None:
            if node.file != file:  # By the end, another link may have closed it.
                opened.callback(lambda node: node and node.file.close(), node)
            visit(name, node, {})
        elif target := getattr(group.get(child, getlink=True), "filename", None):
            entries[name] = Entry((), partial(_missing, name, target), link=Path(target))
    return entries


@contextmanager
def open_hdf5(path: Path, matlab: bool = False) -> Iterator[Entries]:
    import h5py

    with suppress(ImportError):
        import hdf5plugin  # noqa: F401 (It adds its filters.)

    with h5py.File(path, "r") as file, ExitStack() as opened:
        yield _entries(file, matlab, opened)


HDF5 = container("HDF5", rb"(.{512}|.{1024}|.{2048})?\x89HDF", ".h5 .hdf5 .h5md", open_hdf5)
HDF5 = replace(HDF5, isolated=True)

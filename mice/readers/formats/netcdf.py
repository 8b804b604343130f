"""NetCDF 3, and Amber's convention for trajectories in it. NetCDF 4 is HDF5.

The libraries trust the header's counts, and cannot read a file whose last record is cut short.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from mice.readers.formats.arrays import container
from mice.readers.formats.entries import Entries, Entry, as_text, decode, in_memory

_TYPES = {1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}


def _header(stream: IO[bytes], size: int) -> tuple[int, dict[str, Any], dict[str, Any]]:
    """The count of records, the attributes, and each variable's axes, attributes, type, start."""

    def take(length: int) -> bytes:
        if length > size - stream.tell():
            raise ValueError("its header declares more than the file holds")
        return stream.read(length + -length % 4)[:length]

    def number(length: int = 4) -> int:
        return int.from_bytes(take(length))

    def listed(read: Any) -> dict[str, Any]:
        take(4)
        return {take(number()).decode(): read() for _ in range(min(number(), 1 << 16))}

    def attribute() -> Any:
        dtype = np.dtype(_TYPES[number()])
        data = take(number() * dtype.itemsize)
        return data.rstrip(b"\0") if dtype.kind == "S" else np.frombuffer(data, dtype).squeeze()

    def variable() -> Any:
        own = [axes[number()] for _ in range(min(number(), 64))]
        return own, listed(attribute), np.dtype(_TYPES[number()]), take(4) and number(4 * version)

    version, records = take(4)[3], number()
    axes = list(listed(number).items())
    return records, listed(attribute), listed(variable)


@contextmanager
def _open(path: Path) -> Iterator[Entries]:
    """The whole records. If more were declared, EOFError follows once they have been read."""

    def rows(name: str) -> Iterator[np.ndarray]:
        axes, attributes, dtype, start = variables[name]
        for index in range(whole if name in recorded else 1):
            stream.seek(start + index * stride)
            values = np.frombuffer(stream.read(lengths[name]), dtype).astype(dtype.str[1:])
            yield decode(values.reshape([side for _, side in axes if side]), attributes)

    def load(name: str) -> np.ndarray:
        return np.array([*rows(name)]).reshape(entries[name].shape)

    with path.open("rb") as stream:
        records, shared, variables = _header(stream, size := path.stat().st_size)
        recorded = [name for name, (axes, *_) in variables.items() if axes and not axes[0][1]]
        sides = {name: [side or 1 for _, side in each[0]] for name, each in variables.items()}
        lengths = {name: math.prod(sides[name]) * v[2].itemsize for name, v in variables.items()}
        stride = sum(lengths[k] + -lengths[k] % 4 * (len(recorded) > 1) for k in recorded)
        spare = {name: size - variables[name][3] - length for name, length in lengths.items()}
        if min(spare.values(), default=0) < 0:
            raise EOFError
        whole = min([records, *(spare[name] // stride + 1 for name in recorded)])
        entries = {k: in_memory(v) for k, v in shared.items() if not isinstance(v, bytes)}
        for name, (axes, attributes, dtype, _) in variables.items():
            if dtype.kind != "S":
                shape, names = tuple(side or whole for _, side in axes), tuple(n for n, _ in axes)
                unit, stepwise = as_text(attributes.get("units", "")), partial(rows, name)
                entry = Entry(shape, partial(load, name), axes=names, unit=unit, attributes=shared)
                entries[name] = replace(entry, rows=stepwise if name in recorded else None)
        yield entries
    if whole < records < 2**32 - 1:
        raise EOFError


_AMBER = rb"CDF[\x01\x02].*Conventions.{9}AMBER\0"
AMBER = container("Amber NetCDF", _AMBER, "", _open, snapshots=None, length_unit="Å", rank=4)
NETCDF = container("NetCDF", rb"CDF[\x01\x02]", "", _open)

"""NetCDF 3, and Amber's trajectories in it. NetCDF 4 is HDF5."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from mice.readers.format import Format
from mice.readers.formats.arrays import container
from mice.readers.formats.entries import Entries, Entry, decode, in_memory
from mice.readers.formats.library import read_binary


@contextmanager
def _open(path: Path) -> Iterator[Entries]:
    from scipy.io import netcdf_file

    def load(name: str) -> np.ndarray:
        return decode(np.array(file.variables[name].data), vars(file.variables[name]))

    # It warns on closing if a traceback still refers to the mapped file.
    with warnings.catch_warnings(action="ignore"), netcdf_file(path, mmap=True) as file:
        numbers = {k: v for k, v in file._attributes.items() if not isinstance(v, bytes)}
        entries = {name: in_memory(value) for name, value in numbers.items()}
        for name, each in file.variables.items():
            if each.typecode() != "c":
                entries[name] = Entry(each.shape, partial(load, name), axes=each.dimensions)
        yield entries


_AMBER = rb"CDF[\x01\x02].*Conventions.{9}AMBER\0"
AMBER = Format("Amber NetCDF", _AMBER, "", partial(read_binary, "Amber NetCDF"), "Å")
NETCDF = container("NetCDF", rb"CDF[\x01\x02]", "", _open)

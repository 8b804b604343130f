"""The setting `mask`: which places of the lattice are sites."""

from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.format import LatticeRequest
from mice.readers.formats.arrays import one_array
from mice.readers.formats.text import TEXT
from mice.readers.paths import PathLike, reading
from mice.readers.registry import file_format
from mice.readers.spellings import show_shape
from mice.readers.tables.text import read_text


def find_mask(mask: PathLike, beside: Path) -> tuple[Path, str | None]:
    """The file that holds the mask, and its key if that is the file of the snapshots."""
    if (kind := file_format(beside)).arrays and "key" in kind.settings:
        with reading(beside), kind.arrays(beside) as entries:
            if (key := str(mask).strip("/")) in entries:
                return beside, key
    if not (path := Path(str(mask)).expanduser()).is_file():
        raise InputError(f"mask={str(mask)[:80]} is neither a file nor an array of {beside}.")
    return path, None


def read_mask(mask: PathLike, beside: Path, lattice: tuple[int, ...]) -> np.ndarray:
    """A boolean array of the lattice's shape, true wherever the file is not zero."""
    path, key = find_mask(mask, beside)
    if (kind := file_format(path)).arrays:
        values = one_array(kind.arrays, path, key)
    elif kind is TEXT:
        table = read_text([path])[0]
        values = table.sites(range(table.width))
    elif kind.snapshots:
        values = kind.snapshots([path], LatticeRequest(shape=lattice)).values
    else:
        raise InputError(f"Save the mask {path} as npy, text or an image.")
    if values.dtype.kind == "U" and np.isin(np.strings.lower(values), ("true", "false")).all():
        values = np.strings.lower(values) == "true"
    sides = np.squeeze(values).shape
    if sides not in (tuple(side for side in lattice if side > 1), (np.prod(lattice),)):
        found, wanted = show_shape(sides), show_shape(lattice)
        raise InputError(f"mask={mask} is {found}, but the lattice is {wanted}.")
    levels = set(np.unique(values).tolist()) - {0}
    if values.dtype.kind not in "biuf" or len(levels) != 1 or not min(levels) > 0:
        raise InputError(f"mask={mask} must be true or 1 at the sites, and false or 0 elsewhere.")
    return values.reshape(lattice) != 0

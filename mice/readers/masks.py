"""The setting `mask`: which places of the lattice are sites."""

from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.arrays import read_arrays
from mice.readers.formats.containers import open_container
from mice.readers.formats.images import read_images
from mice.readers.formats.signatures import CONTAINERS, file_format
from mice.readers.layout.spellings import show_shape
from mice.readers.paths import PathLike
from mice.readers.tables.text import read_text


def find_mask(mask: PathLike, beside: Path) -> tuple[Path, str | None]:
    """The file that holds the mask, and its key if that is the file of the snapshots."""
    if (kind := file_format(beside)) in CONTAINERS and kind != "npy":
        with open_container(beside, kind) as entries:
            if (key := str(mask).strip("/")) in entries:
                return beside, key
    if not (path := Path(str(mask)).expanduser()).is_file():
        raise InputError(f"mask={str(mask)[:80]} is neither a file nor an array of {beside}.")
    return path, None


def read_mask(mask: PathLike, beside: Path, lattice: tuple[int, ...]) -> np.ndarray:
    """A boolean array of the lattice's shape, true wherever the file is not zero."""
    path, key = find_mask(mask, beside)
    if (kind := file_format(path)) in CONTAINERS:
        values = next(iter(read_arrays(path, kind, key, 0).values())).values
    elif kind in ("image", "tiff"):
        values = read_images([path], kind, lattice).values
    elif kind == "text":
        table = read_text([path])[0]
        values = table.sites(range(table.width))
    else:
        raise InputError(f"Save the mask {path} as npy, text or an image.")
    if values.dtype.kind == "U" and np.isin(np.strings.lower(values), ("true", "false")).all():
        values = np.strings.lower(values) == "true"
    sides = np.squeeze(values).shape
    if sides not in (tuple(side for side in lattice if side > 1), (np.prod(lattice),)):
        raise InputError(
            f"mask={mask} is {show_shape(sides)}, but the lattice is {show_shape(lattice)}."
        )
    levels = set(np.unique(values).tolist()) - {0}
    if values.dtype.kind not in "biuf" or len(levels) != 1 or not min(levels) > 0:
        raise InputError(f"mask={mask} must be true or 1 at the sites, and false or 0 elsewhere.")
    return values.reshape(lattice) != 0

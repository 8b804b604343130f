"""Unit vectors, whose components must not be taken for sites."""

import numpy as np

from mice.errors import InputError
from mice.readers.spellings import show_shape
from mice.readers.stored import Stored


def _are_unit(vectors: np.ndarray) -> bool:
    """Whether the first vectors have unit length, apart from empty places."""
    first = vectors[: max(4, (4096 * len(vectors)) // vectors.size)].astype(float)
    norms = np.linalg.norm(first, axis=-1)
    if (first == np.rint(first)).all():
        return bool((norms == 1).all())
    norms = norms[norms > 0]
    return len(norms) >= 8 and np.allclose(norms, 1, atol=2e-3)


def _components_last(values: np.ndarray) -> np.ndarray | None:
    if values.dtype.kind not in "fiu" or values.size < 48:
        return None
    options = [np.moveaxis(values, a, -1) for a in (-1, 1, -2, 0) if values.shape[a] in (2, 3)]
    if values.ndim == 2:  # The components may also take turns along a row, or come one by one.
        for size in (n for n in (3, 2) if values.shape[1] % n == 0 and values.shape[1] > n):
            rows = len(values)
            options += [values.reshape(rows, -1, size), values.reshape(rows, size, -1).mT]
    # A few whole numbers, or any in a table, can have unit length by chance.
    chance = (values.ndim == 2 or values.size < 256) and (values[:4] == np.rint(values[:4])).all()
    return None if chance else next(filter(_are_unit, options), None)


def reduce_vectors(stored: Stored) -> None:
    """Make each vector one entry: an angle in the plane, or else a record of its components."""
    values = stored.values
    if values.dtype.kind == "c":
        if not np.allclose(np.abs(values[:4]), 1, atol=1e-3):
            raise InputError("The sites are complex. Save one real number or angle per site.")
        stored.values = np.angle(values)
    elif (vectors := _components_last(values)) is None:
        return
    elif values.dtype.kind != "f" or (vectors.shape[-1] == 3 and np.isin(vectors, (0, 1)).all()):
        raise InputError(
            f"This {show_shape(values.shape)} array holds a vector of whole numbers per site. Save "
            "one number per site, such as the argmax of a one-hot code."
        )
    else:
        vectors = np.where(vectors.any(-1, keepdims=True), vectors, np.nan)
        vectors = np.ascontiguousarray(vectors if vectors.ndim > 2 else vectors[:, None])
        if vectors.shape[-1] == 3:
            stored.values = vectors.view([(axis, vectors.dtype) for axis in "xyz"])[..., 0]
            stored.note("vectors", "Read each unit vector as a direction.")
            return
        stored.values = np.arctan2(vectors[..., 1], vectors[..., 0])
    stored.note("vectors", "Read each unit vector as its angle, in radians.")


def restore_vectors(stored: Stored) -> None:
    """Give records of components their last axis back, once the other axes are in order."""
    if stored.values.dtype.names:
        stored.values = np.stack([stored.values[axis] for axis in "xyz"], axis=-1)
        stored.kind = "direction"

"""Unit vectors and channels, whose components must not be taken for sites."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from mice.errors import InputError
from mice.readers.spellings import show_shape
from mice.readers.stored import Stored

_FAMILIES = ("u v w", "re im", "real imag", "red green blue")
_MEANING = {2: "its angle, in radians", 3: "a direction"}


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


def components(names: Collection[str]) -> list[str]:
    """Those that are the components of one field, such as u and v, or Ex, Ey and Ez."""
    bare = {re.sub(r"\s*[(\[].*", "", name).lower(): name for name in names}
    stems = [name[:-1] for name in bare if name.endswith("x") and name[:-1].rpartition("/")[2]]
    families = [[stem + axis for axis in "xyz"] for stem in stems]
    for group in dict.fromkeys(name[: name.rfind("/") + 1] for name in bare):
        families += [[group + word for word in words.split()] for words in _FAMILIES]
    found = [[bare[n] for n in family if n in bare] for family in families if family[1] in bare]
    found = [family for family in found if len(family) > 1]
    return found[0] if len(found) == 1 else []


def _as_records(vectors: np.ndarray, names: Iterable[str]) -> np.ndarray:
    """An entry for each vector, so that its components stay together while the axes are found."""
    vectors = np.ascontiguousarray(vectors if vectors.ndim > 2 else vectors[:, None])
    return vectors.view([(name, vectors.dtype) for name in names])[..., 0]


def reduce_vectors(stored: Stored) -> None:
    """Make each site one entry: an angle, or a record of a direction or of channels."""
    values, axis = stored.values, stored.channels
    if values.dtype.names:
        return
    if axis is not None:
        if not -values.ndim <= axis < values.ndim:
            raise InputError(f"channels={axis} is no axis of a {show_shape(values.shape)} array.")
        values = np.moveaxis(values, axis, -1)
    if values.dtype.kind == "c":
        if axis is None and np.allclose(np.abs(values[:4]), 1, atol=1e-3):
            stored.values = np.angle(values)
            stored.note("vectors", "Read each unit vector as its angle, in radians.")
            return
        stored.note("channels", "Read the real and imaginary parts as channels.")
        sides = values.shape if axis is None else values.shape[:-1]
        values, axis = np.stack([values.real, values.imag], -1).reshape(*sides, -1), -1
    real = axis is not None and values.dtype.kind == "f" and (values[:4] % 1 > 0).any()
    if axis is not None and not (real and values.shape[-1] in (2, 3) and _are_unit(values)):
        stored.values = _as_records(values, (f"channel{i}" for i in range(values.shape[-1])))
        return
    if (vectors := _components_last(values) if axis is None else values) is None:
        return
    if values.dtype.kind != "f" or (vectors.shape[-1] == 3 and np.isin(vectors, (0, 1)).all()):
        raise InputError(
            f"This {show_shape(values.shape)} array holds a vector of whole numbers per site. Save "
            "one number per site, such as the argmax of a one-hot code, or give channels=..."
        )
    vectors, stored.channels = np.where(vectors.any(-1, keepdims=True), vectors, np.nan), None
    stored.values = records = _as_records(vectors, "xyz"[: vectors.shape[-1]])
    if vectors.shape[-1] == 2:
        stored.values = np.arctan2(records["y"], records["x"])
    stored.note("vectors", f"Read each unit vector as {_MEANING[vectors.shape[-1]]}.")


def restore_vectors(stored: Stored) -> None:
    """Give records their last axis back, once the other axes are in order."""
    if names := stored.values.dtype.names:
        stored.values = np.stack([stored.values[name] for name in names], axis=-1)
        stored.kind, stored.channels = ("direction", None) if "x" in names else ("auto", -1)

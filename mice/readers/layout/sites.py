"""Making each entry one site: of a vector's components or channels, or of packed bits."""

import math
import re
from collections.abc import Collection, Iterable

import numpy as np

from mice.errors import InputError
from mice.readers.format import Stored, check_size, show_shape
from mice.readers.layout.correlation import Correlation, adjacent

_AS_ANGLE = "Read each unit vector as its angle, in radians."
_FAMILIES = ("u v w", "re im", "real imag", "red green blue")
_SAMPLE = 1 << 16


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
            stored.note("vectors", _AS_ANGLE)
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
        cause = f"This {show_shape(values.shape)} array holds a vector of whole numbers per site."
        raise InputError(f"{cause} Save the argmax of a one-hot code, or give channels=...")
    vectors, stored.channels = np.where(vectors.any(-1, keepdims=True), vectors, np.nan), None
    flat = vectors.shape[-1] == 2
    records = _as_records(vectors, "xy" if flat else "xyz")
    stored.values = np.arctan2(records["y"], records["x"]) if flat else records
    stored.note("vectors", _AS_ANGLE if flat else "Read each unit vector as a direction.")


def _bit_pairs(values: np.ndarray) -> list[Correlation]:
    """Correlations of adjacent bits: in a byte, and across bytes in big and little bit order."""
    bits = np.unpackbits(values.flat[:_SAMPLE][:, None], axis=1)
    pairs = [(bits[:, 3], bits[:, 4]), (bits[:-1, 7], bits[1:, 0]), (bits[:-1, 0], bits[1:, 7])]
    return [adjacent(np.stack(pair))[0] for pair in pairs]


def _looks_packed(values: np.ndarray) -> bool:
    if len(np.unique(values.flat[:_SAMPLE])) <= 16:
        return False
    first, last = (np.bitwise_or.reduce(values[..., i], axis=None) for i in (0, -1))
    padded = values.ndim > 1 and values[..., 0].size >= 16 and first == 255 and last != 255
    inside, big, little = _bit_pairs(values)
    across = max(abs(big.value), abs(little.value))
    return bool(padded or (inside.present and across > 0.4 * abs(inside.value)))


def _packed_unit(values: np.ndarray, shape: tuple[int, ...]) -> int | None:
    """The number of sites that were packed together, and padded to whole bytes."""
    size = math.prod(shape)
    if values.shape[-len(shape) :] == shape:
        return None
    rows = (*shape[:-1], -(-shape[-1] // 8))
    if values.ndim > 1 and values.shape[-len(shape) :] == rows and values.max() > 1:
        return shape[-1]
    if values.shape[: len(shape)] == shape or len(np.unique(values.flat[:_SAMPLE])) == 2:
        return None
    # Unpacked states stay small, whereas the first site of a byte adds 128.
    if values.max() < 128 and (values.ndim == 1 or values.shape[-1] == shape[-1]):
        return None
    if values.ndim > 1:
        return size if values.shape[-1] == -(-size // 8) else None
    fits = [n for n in (size, shape[-1]) if values.size % (size // n * -(-n // 8)) == 0]
    if size % 8 and values.size * 8 % size < 8:
        fits.append(values.size * 8 // size * size)
    # Padding is zeros, which tells the candidates apart. The most padding is the best evidence.
    for unit in sorted(fits, key=lambda n: -(-n % 8) / n):
        last = values.reshape(-1, -(-unit // 8))[:, -1]
        spare = -unit % 8
        if not (last & (1 << spare) - 1).any() or not (last.astype(int) >> 8 - spare).any():
            return unit
    raise InputError(f"{values.size} bytes hold no whole number of shape={list(shape)}.")


def unpack(stored: Stored, shape: tuple[int, ...] | None) -> bool:
    """Replace packed bits by snapshots of the given shape, and say whether they were packed."""
    values = stored.values
    if values.dtype != np.uint8:
        return False
    if shape is None and _looks_packed(values):
        remedy = "Give one snapshot's, as in shape=[64,64], or the array's own to keep the bytes."
        raise InputError(f"These bytes look like packed bits, which need a shape. {remedy}")
    if shape is None or (unit := _packed_unit(values, shape)) is None:
        return False
    check_size(values.size * 8, "The packed array")
    _, big, little = _bit_pairs(values)
    packed = values.reshape(-1, -(-unit // 8))
    reverse = abs(little.value) > abs(big.value) + 5 * big.error
    if unit % 8:
        reverse = bool((packed[:, -1] & (1 << -unit % 8) - 1).any())
    bits = np.unpackbits(packed, axis=1, count=unit, bitorder="little" if reverse else "big")
    stored.values = bits.view(np.int8).reshape(-1, *shape)
    stored.note("bits", f"Unpacked 8 sites a byte, {'low' if reverse else 'high'} bit first.")
    return True

"""Binary sites packed eight to a byte."""

import math

import numpy as np

from mice.errors import InputError
from mice.readers.layout.correlation import Correlation, adjacent
from mice.readers.stored import Stored, check_size

_SAMPLE = 1 << 16


def _bit_pairs(values: np.ndarray) -> tuple[Correlation, Correlation, Correlation]:
    """Correlations of adjacent bits: in a byte, and across bytes in big and little bit order."""
    bits = np.unpackbits(values.flat[:_SAMPLE][:, None], axis=1)
    pairs = [(bits[:, 3], bits[:, 4]), (bits[:-1, 7], bits[1:, 0]), (bits[:-1, 0], bits[1:, 7])]
    inside, big, little = (adjacent(np.stack(pair))[0] for pair in pairs)
    return inside, big, little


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
    if shape is None:
        if _looks_packed(values):
            raise InputError(
                "These bytes look like packed bits. Give one snapshot's shape, such as "
                "shape=[64,64]; the array's own shape reads them as they are."
            )
        return False
    if (unit := _packed_unit(values, shape)) is None:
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

"""The order in which a Hilbert curve visits a lattice."""

import numpy as np


def hilbert_order(sides: tuple[int, ...]) -> np.ndarray:
    """Flat indices of the sites, along the curve of the smallest cube of side 2**k around them.

    The distance along the curve follows Skilling, AIP Conf. Proc. 707, 381 (2004).
    """
    x = np.indices(sides).reshape(len(sides), -1)
    bits = (max(sides) - 1).bit_length()
    for bit in reversed(range(1, bits)):
        lower = (1 << bit) - 1
        for axis in range(len(sides)):
            high = (x[axis] >> bit & 1).astype(bool)
            swap = np.where(high, 0, (x[0] ^ x[axis]) & lower)
            x[0] ^= np.where(high, lower, swap)
            x[axis] ^= swap
    distance, parity = np.zeros(x.shape[1], np.int64), 0
    for bit in reversed(range(bits)):
        for axis in range(len(sides)):
            parity = parity ^ (x[axis] >> bit & 1)  # Undoes the Gray code, a bit at a time.
            distance = 2 * distance + parity
    return np.argsort(distance)

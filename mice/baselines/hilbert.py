"""The order in which a Hilbert curve visits a lattice."""

from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.lattice.ensemble import Ensemble
from mice.lattice.symmetry import Symmetries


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


def along_curve(ensemble: Ensemble) -> Ensemble:
    """The sites of a region as one open line, in the order in which the curve meets them."""
    assert ensemble.masks is not None
    if len(ensemble.masks) > 1:
        raise InputError("The snapshots of this region are too few for a baseline. Use the chain.")
    order = hilbert_order(ensemble.sides)
    order = order[ensemble.masks.ravel()[order]]
    values = ensemble.values.reshape(len(ensemble.values), -1)[:, order]
    moves = Symmetries.generate(set(), (len(order),), (False,)).moves
    symmetries = replace(ensemble.symmetries, moves=moves)
    return replace(ensemble, values=values, wraps=(False,), symmetries=symmetries, masks=None)

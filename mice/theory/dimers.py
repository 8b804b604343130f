"""The number of dimer coverings of a square torus (Kasteleyn, Physica 27, 1209, 1961)."""

import numpy as np
from scipy.special import logsumexp


def kasteleyn(size: int) -> float:
    """The entropy per site, for an even side.

    Z = ½ Σ Π_k (4 sin² k_x + 4 sin² k_y)^¼, over the three grids of k that miss the origin.
    """
    whole, half = (4 * np.sin(np.pi * (2 * np.arange(size) + odd) / size) ** 2 for odd in (0, 1))
    grids = (whole, half), (half, whole), (half, half)
    logs = [np.log(first[:, None] + second).sum() / 4 for first, second in grids]
    return float(logsumexp(logs) - np.log(2)) / size**2

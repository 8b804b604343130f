"""Sites that are not all alike: notice them, and take out what a change of each one can."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from mice.lattice.region import neighbours
from mice.lattice.sites import Coded, spread_sample

RUNS = 8
NOTICEABLE = 0.003
"""A pattern that explains this share of the variance is worth about half as many nats."""


def unevenness(coded: Coded, mask: np.ndarray) -> float:
    """The share of the variance of sites and bonds that their places explain, if it matters.

    Only a pattern that is common to separate stretches of the run counts.
    """
    sample = spread_sample(coded.values, 2**22)
    if len(sample) < RUNS:
        return 0.0
    mask, sites = mask[tuple(map(slice, sample.shape[1:]))], coded.sites
    flat = sample.reshape(len(sample), -1)

    def fields() -> Iterator[np.ndarray]:
        yield sites.features(flat if mask.all() else flat[:, mask.ravel()])
        for first, second in neighbours(mask):
            yield sites.likeness(flat.take(first, axis=1), flat.take(second, axis=1))

    share = sum(_explained(field) for field in fields() if field.shape[1] > 1)
    return min(share, 1.0) if share > NOTICEABLE else 0.0


def _explained(field: np.ndarray) -> float:
    means = np.array([run.mean(axis=0) for run in np.array_split(field, RUNS)])
    patterns = (means - means.mean(axis=1, keepdims=True)).reshape(RUNS, -1)
    shared = (patterns @ patterns.conj().T).real[np.triu_indices(RUNS, 1)] / patterns.shape[1]
    beyond_noise = shared.mean() > 6 * shared.std(ddof=1) / np.sqrt(len(shared)) + 1e-9
    return float(shared.mean() / field.var()) if beyond_noise else 0.0


def aligned(coded: Coded, mask: np.ndarray, train: np.ndarray) -> Coded:
    """Each site after a one-to-one change of its own, which makes it more like its neighbours.

    The entropy stays as it is, and a shared network can do more of the work. Only the snapshots
    in `train` decide the changes.
    """
    sites, flat = coded.sites, coded.values.reshape(len(coded.values), -1).copy()
    chosen, places = train[:: max(1, len(train) * mask.size >> 24)], mask.ravel()
    flat[:, places], log_jacobian = sites.levelled(flat[:, places], chosen)
    sample, pairs = flat[chosen], neighbours(mask)
    if pairs and sites.opposite(sample[:1]) is not None:
        first, second = np.concatenate(pairs, axis=1)

        def preference(later: np.ndarray) -> np.ndarray:
            one, two = sample[:, first], later[:, second]
            return (sites.likeness(one, two) - sites.likeness(one, sites.opposite(two))).mean(0)

        # Fluctuations decide, unless they are so small that the means must.
        bonds = preference(sample) - 0.9 * preference(np.roll(sample, len(sample) // 2, axis=0))
        turn = _reversals(first, second, bonds, mask.size)
        flat[:, turn] = sites.opposite(flat[:, turn])
    return Coded(flat.reshape(coded.values.shape), sites, coded.log_jacobian + log_jacobian)


def _reversals(first: np.ndarray, second: np.ndarray, bonds: np.ndarray, count: int) -> np.ndarray:
    """Which places to reverse, so that a tree of the strongest bonds is all positive."""
    # A root that is weakly tied to every place joins the parts of the region in one tree.
    ends = np.r_[first, np.arange(count)], np.r_[second, np.full(count, count)]
    costs = np.r_[1 / (1 + np.abs(bonds, dtype=float)), np.full(count, 2.0)]
    tree = minimum_spanning_tree(coo_array((costs, ends), shape=(count + 1,) * 2))
    order, parent = breadth_first_order(tree, count, directed=False)
    negative = set(zip(first[bonds < 0].tolist(), second[bonds < 0].tolist(), strict=True))
    turn = np.zeros(count + 1, bool)
    for place, above in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
        turn[place] = turn[above] ^ ((min(place, above), max(place, above)) in negative)
    return turn[:count]

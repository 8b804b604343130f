"""Sites that are not all alike: notice them, and take out what a change of each one can."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from mice.findings import Findings
from mice.lattice.region import MOST_UNITS, neighbours
from mice.lattice.sites import Coded
from mice.lattice.sites.base import spread_sample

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
    pairs = neighbours(mask)

    def fields(run: np.ndarray) -> Iterator[np.ndarray]:
        yield sites.features(run if mask.all() else run[:, mask.ravel()])
        for first, second in pairs:
            yield sites.similarity(run.take(first, axis=1), run.take(second, axis=1))

    means = [[field.mean(axis=0) for field in fields(run)] for run in np.array_split(flat, RUNS)]
    shared = [_shared_variance(np.array(each)) for each in zip(*means, strict=True)]
    if not any(shared):
        return 0.0
    share = sum(
        each / field.var() for each, field in zip(shared, fields(flat), strict=True) if each
    )
    return min(float(share), 1.0) if share > NOTICEABLE else 0.0


def _shared_variance(means: np.ndarray) -> float:
    """Of the pattern that is common to the runs' means, if it is beyond their noise."""
    if means.shape[1] < 2:
        return 0.0
    patterns = (means - means.mean(axis=1, keepdims=True)).reshape(RUNS, -1)
    shared = (patterns @ patterns.conj().T).real[np.triu_indices(RUNS, 1)] / patterns.shape[1]
    beyond_noise = shared.mean() > 6 * shared.std(ddof=1) / np.sqrt(len(shared)) + 1e-9
    return float(shared.mean()) if beyond_noise else 0.0


def check_order(listed: Coded, mask: np.ndarray, findings: Findings) -> None:
    """Warn of a line too long to be seen whole, whose far sites correlate much as neighbours do."""
    if mask.ndim > 1 or mask.size <= MOST_UNITS:
        return
    features = listed.sites.features(spread_sample(listed.values, 2**22))
    halves = [half - half.mean(axis=0) for half in np.array_split(features, 2)]

    def squares(lag: int) -> np.ndarray:
        """Of the covariances. The two halves' noises are independent, so they add no bias."""
        first, second = ((each[:, lag:] * each[:, :-lag].conj()).mean(axis=0) for each in halves)
        return (first * second.conj()).real

    near, far = squares(1), squares(features.shape[1] // 2)
    if far.mean() > max(near.mean() / 4, 3 * far.std() / np.sqrt(far.size)):
        findings.warn(
            "many_units",
            f"These may be units with no geometry, but of more than {MOST_UNITS} each is compared "
            "with only its neighbours in the list, which overestimates the entropy. Give fewer.",
        )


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
            return (sites.similarity(one, two) - sites.similarity(one, sites.opposite(two))).mean(0)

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
    tree = minimum_spanning_tree(
        coo_array((costs, np.array(ends, np.int32)), shape=(count + 1,) * 2)
    )
    order, parent = breadth_first_order(tree, count, directed=False)
    negative = set(zip(first[bonds < 0].tolist(), second[bonds < 0].tolist(), strict=True))
    turn = np.zeros(count + 1, bool)
    for place, above in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
        turn[place] = turn[above] ^ ((min(place, above), max(place, above)) in negative)
    return turn[:count]

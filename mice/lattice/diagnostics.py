"""Checks of what the estimators assume: like sites, distinct snapshots, free counts, symmetries."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from mice.findings import Findings
from mice.lattice.ensemble import apply_move
from mice.lattice.region import MOST_UNITS, bond_ends, neighbours
from mice.lattice.sites import Coded, Sites
from mice.snapshots import parts, spread_sample
from mice.statistics.series import first_occurrences

RUNS = 8
NOTICEABLE = 0.003
"""A pattern that explains this share of the variance is worth about half as many nats."""


def without_duplicates(values: np.ndarray, coded: Coded, findings: Findings) -> Coded:
    """A repeat among the user's `values` is dropped, unless it could recur by chance."""
    discrete = not coded.sites.continuous
    if discrete and values[0].size < 100:
        return coded
    found = Findings()
    keep = first_occurrences(values, found, lambda each: discrete and _is_plain(each))
    if keep.all() or (discrete and _are_likely(coded.values, np.flatnonzero(~keep))):
        return coded
    findings.warnings += found.warnings
    return Coded(coded.values[keep], coded.sites, coded.log_jacobian[keep])


def _are_likely(values: np.ndarray, repeats: np.ndarray) -> bool:
    """Whether most repeats also occur with a site or two changed, as a glass's low states do."""
    others = values[:: max(1, values.size >> 22)].reshape(-1, values[0].size)
    chosen = repeats[:: max(1, len(repeats) // 32)]
    changes = (np.count_nonzero(others != values[index].ravel(), axis=1) for index in chosen)
    return bool(np.mean([np.isin(each, (1, 2)).any() for each in changes]) > 0.5)


def _is_plain(snapshot: np.ndarray) -> bool:
    """Whether it repeats along its longest axis, but for a few defects."""
    lines = np.moveaxis(snapshot, int(np.argmax(snapshot.shape)), 0)
    lags = range(1, min(8, len(lines) // 2) + 1)
    return any(np.mean(lines[lag:] != lines[:-lag]) * lines.size < 32 for lag in lags)


def conservation_deficit(coded: Coded, findings: Findings) -> float:
    """Per site, what a fixed count of each state takes from the entropy of independent sites."""
    volume, sample = coded.values[0].size, coded.values[:: max(1, len(coded.values) // 64)]
    if coded.sites.continuous or len(sample) < 8:
        return 0.0
    counts = np.array([np.bincount(each.ravel(), minlength=coded.sites.states) for each in sample])
    fixed = counts[0][np.all(counts == counts[0], axis=0) & (counts[0] > 0)]
    fixed = fixed[:-1] if fixed.sum() == volume else fixed
    deficit = float(np.log(2 * np.pi * fixed * (1 - fixed / volume)).sum() / 2 / volume)
    if deficit > 0.002:
        cause = "Every snapshot has the same count of a state. Unless the ladder spans the box"
        effect = f"that goes unseen, and the entropy is up to {deficit:.2g} too high"
        findings.warn("conserved_count", f"{cause}, {effect}. Use a larger box.")
    return deficit


def check_image(coded: Coded, findings: Findings) -> None:
    """Warn if lines of sites are correlated with each other as their own sites are."""
    if coded.values.ndim != 2 or not 16 <= len(coded.values) <= 16 * coded.values.shape[1]:
        return
    values, excess = coded.values[:1024, :1024], []
    for axis, side in enumerate(values.shape):
        moved = (np.roll(values, lag, axis) for lag in (1, side // 2))
        near, far = (coded.sites.similarity(values, each) for each in moved)
        excess.append(abs(near.mean() - far.mean()))
    if min(excess) > max(max(excess) / 5, 0.005 + 5 / np.sqrt(values.size)):
        reading = f"The array is read as {len(coded.values)} snapshots of a line"
        doubt = "its rows are correlated like its columns. If it is one image"
        remedy = "give array[None], or for a file system.shape=[rows,columns]"
        findings.warn("maybe_image", f"{reading}, but {doubt}, this entropy is too high: {remedy}.")


def check_symmetries(coded: Coded, mask: np.ndarray, names: set[str], findings: Findings) -> None:
    """Warn of each declared symmetry that changes a simple average far beyond its noise."""
    values, sites = spread_sample(coded.values), coded.sites
    mask = mask[(None, *map(slice, values.shape[1:]))]
    axes = tuple(range(values.ndim - 1))
    changes = [("flip", sites.flipped), ("rotation", sites.turned)]
    images = [(name, np.where(mask, act(values), values)) for name, act in changes if name in names]
    moves = [("mirror", (axes, tuple(a == axis for a in axes))) for axis in axes]
    moves += [("half_turn", (axes, (True,) * len(axes)))]
    moves += [("transpose", ((*axes[1:], 0), (False,) * len(axes)))]
    for name, move in moves:
        if name in names and (mask.all() or np.array_equal(apply_move(mask, move), mask)):
            images.append((name, apply_move(values, move)))
    if len(values) < 8 or not images:
        return

    def averages(each: np.ndarray) -> np.ndarray:
        return np.concatenate([_averages(each[part], sites) for part in parts(each)])

    original = averages(values)
    for name, image in images:
        runs = np.array_split(averages(image) - original, min(16, len(values)))
        change = np.array([run.mean(axis=0) for run in runs])
        error = change.std(axis=0, ddof=1) / np.sqrt(len(change))
        if np.any(np.abs(change.mean(axis=0)) > 7 * error + 0.003):
            cause = f"The snapshots plainly break the declared symmetry {name!r}"
            unless = "Unless they are stuck in one of several equivalent phases"
            remedy = "remove it from symmetries: the entropy comes out too high"
            findings.warn("broken_symmetry", f"{cause}. {unless}, {remedy}.")


def _averages(values: np.ndarray, sites: Sites) -> np.ndarray:
    """Per snapshot: moments of a site, and of its pairs with sites along axes and diagonals."""
    axes, moments = values.ndim - 1, sites.moments(values)
    fields = list(moments)
    for step in [*np.eye(axes, dtype=int), [1] * axes, [-1] + [1] * (axes - 1)]:
        (x, next_x), (y, next_y) = (bond_ends(each, step) for each in moments)
        fields += [sites.similarity(*bond_ends(values, step)), x * next_y - y * next_x]
    flat = [field.reshape(len(values), -1) for field in fields]
    return np.stack([each.sum(axis=1) / max(1, each.shape[1]) for each in flat], axis=1)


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
    share = sum(v / field.var() for v, field in zip(shared, fields(flat), strict=True) if v)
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
        cause = f"These may be units with no geometry, and there are more than {MOST_UNITS}"
        effect = "each is compared with only its neighbours in the list, which raises the entropy"
        findings.warn("many_units", f"{cause}, so {effect}. Give fewer.")


def aligned(coded: Coded, mask: np.ndarray, train: np.ndarray) -> Coded:
    """Each site after a one-to-one change of its own, which makes it more like its neighbours.

    The entropy stays as it is, and a shared network can do more of the work. Only the snapshots
    in `train` decide the changes.
    """
    sites, flat = coded.sites, coded.values.reshape(len(coded.values), -1).copy()
    chosen, places = train[:: max(1, len(train) * mask.size >> 24)], mask.ravel()
    flat[:, places], log_jacobian = sites.levelled(flat[:, places], chosen)
    sample, pairs = flat[chosen], neighbours(mask)
    if pairs and sites.has_opposite:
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
    graph = coo_array((costs, np.array(ends, np.int32)), shape=(count + 1,) * 2)
    order, parent = breadth_first_order(minimum_spanning_tree(graph), count, directed=False)
    negative = set(zip(first[bonds < 0].tolist(), second[bonds < 0].tolist(), strict=True))
    turn = np.zeros(count + 1, bool)
    for place, above in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
        turn[place] = turn[above] ^ ((min(place, above), max(place, above)) in negative)
    return turn[:count]

"""Checks of what the estimators assume: distinct snapshots, free counts, true symmetries."""

import numpy as np

from mice.findings import Findings
from mice.lattice.sites import Coded, Sites
from mice.lattice.sites.base import spread_sample
from mice.lattice.symmetry import Move, apply_move
from mice.snapshots import parts
from mice.statistics.correlation import first_occurrences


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
        findings.warn(
            "conserved_count",
            "Every snapshot has the same count of a state. Unless the ladder spans the box, that "
            f"goes unseen, and the entropy is up to {deficit:.2g} too high. Use a larger box.",
        )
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
        findings.warn(
            "maybe_image",
            f"The array is read as {len(coded.values)} snapshots of a line, but its rows are "
            "correlated like its columns. If it is one image, this entropy is too high: give "
            "array[None], or for a file system.shape=[rows,columns].",
        )


def check_symmetries(coded: Coded, mask: np.ndarray, names: set[str], findings: Findings) -> None:
    """Warn of each declared symmetry that changes a simple average far beyond its noise."""
    values, sites = spread_sample(coded.values), coded.sites
    mask = mask[(None, *map(slice, values.shape[1:]))]
    axes = tuple(range(values.ndim - 1))
    changes = {"flip": sites.flipped, "rotation": sites.turned}
    images = [
        (name, np.where(mask, change(values), values))
        for name, change in changes.items()
        if name in names
    ]
    moves: list[tuple[str, Move]] = [
        *(("mirror", (axes, tuple(a == axis for a in axes))) for axis in axes),
        ("half_turn", (axes, (True,) * len(axes))),
        ("transpose", ((*axes[1:], 0), (False,) * len(axes))),
    ]
    images += [
        (name, apply_move(values, move))
        for name, move in moves
        if name in names and (mask.all() or np.array_equal(apply_move(mask, move), mask))
    ]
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
            findings.warn(
                "broken_symmetry",
                f"The snapshots plainly break the declared symmetry {name!r}. Unless they are "
                "stuck in one of several equivalent phases, remove it from symmetries: the entropy "
                "comes out too high.",
            )


def _averages(values: np.ndarray, sites: Sites) -> np.ndarray:
    """Per snapshot: moments of a site, and of its pairs with sites along axes and diagonals."""
    axes = values.ndim - 1
    number, other = sites.moments(values)
    fields = [number, other]
    steps = [*np.eye(axes, dtype=int), np.ones(axes, int), np.array([-1] + [1] * (axes - 1))]
    for step in steps:
        here = (slice(None), *(slice(max(-s, 0), -s if s > 0 else None) for s in step))
        there = (slice(None), *(slice(max(s, 0), s if s < 0 else None) for s in step))
        fields.append(sites.similarity(values[here], values[there]))
        fields.append(number[here] * other[there] - other[here] * number[there])
    flat = [field.reshape(len(values), -1) for field in fields]
    return np.stack([each.sum(axis=1) / max(1, each.shape[1]) for each in flat], axis=1)

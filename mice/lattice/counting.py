"""Entropies by counting states: of small blocks, and of independent sites, which bound all."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from mice.lattice.ensemble import Ensemble, apply_move
from mice.lattice.sites import Discrete
from mice.statistics.error_model import COUNT_BIAS
from mice.statistics.measurement import Measurement

CHUNK = 2**19
BUDGET = 2**23  # Small data is counted under more of its symmetries, up to about this many sites.


def count_block(
    ensemble: Ensemble, shape: Sequence[int], tiles: np.ndarray, unseen: float
) -> Measurement | None:
    """The entropy of a block, over all its positions in `tiles`.

    Returns None if the count is unreliable: if more than the share `unseen` of the blocks are in
    a state that no other group of snapshots shows.
    """
    groups = ensemble.splits.group[tiles]
    present, found = np.unique(groups), []
    for row, group in enumerate(present.tolist()):
        for values in _images(ensemble, tiles[groups == group], len(tiles), group):
            keys, counts = _tally(values, shape, ensemble)
            if np.count_nonzero(counts == 1) > max(20 * unseen * counts.sum(), 4096):
                return None
            found.append((row, keys, counts))
    states = np.unique(np.concatenate([keys for _, keys, _ in found]))
    if len(states) > 2**19:
        return None
    table = np.zeros((len(present), len(states)))
    for row, keys, counts in found:
        table[row, np.searchsorted(states, keys)] += counts
    witnesses = np.count_nonzero(table, axis=0)
    lonely, paired = (table[:, witnesses == n].sum() / table.sum() for n in (1, 2))
    if lonely > unseen:
        return None
    entropy, of_groups = jackknife(table)
    # The jackknife credits a state that was seen once with one nat more than its count gives.
    # It deserves more if its expected count, λ ≈ paired / lonely by Good and Turing, is below 1.
    entropy += float(lonely * np.log1p(lonely / (math.e * paired + 0.01 * lonely + 1e-300)))
    influence = np.bincount(present, of_groups, ensemble.splits.groups)
    return Measurement(entropy, influence.tolist(), "counted", residual=float(lonely) * COUNT_BIAS)


def site_entropy(ensemble: Ensemble, tiles: np.ndarray) -> Measurement:
    """The entropy of one site: differential, from a fine histogram, for angles and reals."""
    if ensemble.sites.invariant and (known := ensemble.sites.uniform_entropy):
        return Measurement(known, [0.0] * ensemble.splits.groups, "counted")
    bins = int(np.clip(math.sqrt(len(tiles) * ensemble.values[0].size), 32, 4096))
    binned, log_width = ensemble.binned(bins, tails=True)
    counted = count_block(binned, [1] * len(ensemble.sides), tiles, unseen=math.inf)
    assert counted is not None
    return counted.plus(log_width, 0.0).plus(*binned.coding(tiles))


def jackknife(table: np.ndarray) -> tuple[float, np.ndarray]:
    """S = −Σ p ln p from counts (groups, states), less its bias, and each group's influence.

    Leaving out whole groups measures the bias rightly even though overlapping blocks are far from
    independent, as a correction by the number of blocks would take them to be.
    """

    def entropy(counts: np.ndarray) -> float:
        return float(np.log(counts.sum()) - xlogy(counts, counts).sum() / counts.sum())

    total, share = table.sum(axis=0), table.sum(axis=1) / table.sum()
    whole, without = entropy(total), np.array([entropy(total - row) for row in table])
    corrected = whole + float((1 - share) @ (whole - without))
    return corrected, (without.mean() - without) * math.sqrt(1 - 1 / len(table))


def _images(ensemble: Ensemble, tiles: np.ndarray, total: int, seed: int) -> Iterator[np.ndarray]:
    """Chunks of the tiles, each tile under a random choice of the declared symmetries."""
    symmetries, sites = ensemble.symmetries, ensemble.sites
    assert isinstance(sites, Discrete)
    flips = (False, True) if symmetries.flip else (False,)
    turns = range(sites.states if symmetries.rotation else 1)
    operations = list(itertools.product(symmetries.moves, flips, turns))
    volume = ensemble.values[0].size
    copies = min(len(operations), max(1, BUDGET // (total * volume), 256 // total))
    # Each tile takes consecutive operations from a random start, so flips come in pairs.
    first = np.random.default_rng(seed).integers(len(operations), size=len(tiles))
    waiting: list[np.ndarray] = []
    for index, (move, flip, turn) in enumerate(operations):
        chosen = tiles[(index - first) % len(operations) < copies]
        for start in range(0, len(chosen), size := max(1, CHUNK // volume)):
            values = apply_move(ensemble.values[chosen[start : start + size]], move)
            values = sites.flipped(values) if flip else values
            waiting.append(sites.turned(values, turn) if turn else values)
            if sum(part.size for part in waiting) >= CHUNK:
                yield np.concatenate(waiting)
                waiting = []
    if waiting:
        yield np.concatenate(waiting)


def _tally(values: np.ndarray, shape: Sequence[int], ensemble: Ensemble) -> tuple[np.ndarray, ...]:
    """A key for each state that the block takes at some position, and how often it does.

    Keys are built by joining shorter blocks. They are the states' own numbers while those fit in 16
    bits, which is fast, and 64-bit hashes otherwise.
    """
    volume, wraps, states = math.prod(shape), ensemble.wraps, ensemble.sites.states
    exact = volume.bit_count() == 1 and volume * math.log2(max(states, 2)) <= 16
    keys: np.ndarray = values.astype(np.uint16 if exact else np.uint64)
    joins = 0
    for axis, (side, wrap) in enumerate(zip(shape, wraps, strict=True), start=1):
        length = 1
        while length < side:
            shift = min(length, side - length)
            lines = np.moveaxis(keys, axis, 0)
            ahead = np.roll(lines, -shift, axis=0) if wrap else lines[shift:]
            behind = lines[: len(ahead)]
            behind = behind * np.uint16(states**2**joins) if exact else _mixed(behind, joins)
            keys = np.moveaxis(behind + ahead, 0, axis)
            length, joins = length + shift, joins + 1
    if not exact:
        return np.unique(keys.ravel(order="K"), return_counts=True)
    counts = np.bincount(keys.ravel(order="K"))
    return np.flatnonzero(counts), counts[counts > 0]


def _mixed(keys: np.ndarray, salt: int) -> np.ndarray:
    mixed = keys * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9 + 2 * salt)
    return mixed


def independent_entropy(ensemble: Ensemble) -> float:
    """Of the held-out tiles. Where sites differ, each discrete one has its own frequencies."""
    ensemble = ensemble.unfolded()
    masks, test = ensemble.masks, ensemble.splits.test
    if masks is not None:
        if len(masks) > 1:
            return np.inf
        line = replace(ensemble, values=ensemble.values[:, masks[0]], wraps=(False,), masks=None)
        ensemble = line.with_moves([((0,), (False,))])
    if ensemble.homogeneous or ensemble.sites.continuous:
        return ensemble.box.report(site_entropy(ensemble, test).value)
    held_out = ensemble.values[test]
    counts = np.array([(held_out == state).sum(axis=0) for state in range(ensemble.sites.states)])
    # Miller and Madow's term makes up for the frequencies' being those of the same snapshots.
    missed = (np.count_nonzero(counts, axis=0) - 1) / 2
    entropies = (missed - xlogy(counts, counts / len(test)).sum(axis=0)) / len(test)
    return ensemble.box.report(entropies.mean())

"""Entropy from counting one block, and from the compressed size of a scan along Hilbert's curve."""

import lzma
import math
from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.estimate import Estimate
from mice.findings import warning
from mice.ladder.levels import doublings
from mice.lattice.counting import count_block
from mice.lattice.ensemble import Ensemble, Symmetries
from mice.statistics.measurement import group_mean

SITES = 2**19  # About how many sites each trial compresses. The result uses eight times as many.
BINS = (4, 8, 16, 32, 64, 128)


def estimate_naive(ensemble: Ensemble, seed: int) -> Estimate:
    """The counted entropy of 16 spins, or of 4 sites in 16 bins, taken as extensive."""
    binned, log_width = ensemble.binned(16)
    states = 2 if ensemble.sites.spacing else max(2, binned.sites.states)
    shape = (1,) * len(ensemble.sides)
    for level in doublings(shape, ensemble.sides, ensemble.sides, ensemble.wraps):
        shape = level.pair if states ** math.prod(level.pair) <= 2**16 else shape
    block = count_block(binned, shape, np.arange(len(ensemble.values)), unseen=math.inf)
    assert block is not None
    volume, influence = math.prod(shape), np.array(block.influence)
    bias = f"the correlations that reach beyond {volume} sites"
    return _estimate(ensemble, block.value / volume + log_width, influence / volume, bias)


def estimate_compression(ensemble: Ensemble, seed: int) -> Estimate:
    """s = η ln(states), with η = (C_data − C_zeros) / (C_random − C_zeros).

    That is Avinery, Kornreich and Beck, PRL 123, 178102 (2019). The tuning takes the shortest code,
    which is a true bound as η is not. It tries the number of sites packed in a byte, LZMA's literal
    context, and for continuous sites the number of bins.
    """
    order, count = hilbert_order(ensemble.sides), len(ensemble.values)

    def spread(sites: int) -> np.ndarray:
        return np.linspace(0, count - 1, min(count, max(2, sites // len(order)))).astype(int)

    codings = [ensemble.binned(bins) for bins in (BINS if ensemble.sites.continuous else BINS[:1])]
    trials = []
    for coded, log_width in codings:
        states = max(2, coded.sites.states)
        scan = _scan(coded, spread(SITES), order)[:SITES]
        for packed in {1, max(1, int(4 / math.log2(states))), int(8 / math.log2(states))}:
            for context in (0, 4):
                recipe = (states, packed, context)
                length = _size(scan, *recipe) * math.log(256) / len(scan)
                trials.append((length + log_width, recipe, coded, log_width))
    _, recipe, coded, log_width = min(trials, key=lambda trial: trial[:2])

    tiles, groups = spread(8 * SITES), ensemble.splits.groups
    entropy = _entropy(_scan(coded, tiles, order), *recipe, seed)
    # Each group is compressed alone to find the scatter, but not the value.
    group = ensemble.splits.group[tiles]
    sizes, counts = np.zeros(groups), np.bincount(group, minlength=groups)
    for index in np.unique(group):
        sizes[index] = _size(_scan(coded, tiles[group == index], order), *recipe)
    mean, influence = group_mean(sizes, counts)
    bias = "what the compressor fails to find"
    return _estimate(ensemble, entropy + log_width, influence * entropy / mean, bias)


def _scan(ensemble: Ensemble, tiles: np.ndarray, order: np.ndarray) -> np.ndarray:
    return ensemble.values[tiles].reshape(len(tiles), -1)[:, order].ravel()


def _entropy(scan: np.ndarray, states: int, packed: int, context: int, seed: int) -> float:
    random = np.random.default_rng(seed).integers(states, size=len(scan), dtype=np.uint8)
    data, zeros, noise = (_size(each, states, packed, context) for each in (scan, 0 * scan, random))
    return (data - zeros) / (noise - zeros) * math.log(states)


def _size(scan: np.ndarray, states: int, packed: int, context: int) -> int:
    digits = scan[: len(scan) // packed * packed].reshape(-1, packed)
    # LZMA's literal context is the top bits of the last byte, so the latest site goes there.
    symbols = digits @ states ** np.arange(packed) * (256 // states**packed)
    filters = [{"id": lzma.FILTER_LZMA1, "preset": 6, "lc": context, "lp": 0, "pb": 0}]
    return len(lzma.compress(symbols.astype(np.uint8).tobytes(), lzma.FORMAT_RAW, filters=filters))


def _estimate(ensemble: Ensemble, entropy: float, influence: np.ndarray, bias: str) -> Estimate:
    coding, of_coding = ensemble.coding(np.arange(len(ensemble.values)))
    error = ensemble.box.scale * ensemble.splits.error(influence + of_coding)
    value = ensemble.box.report(entropy + coding)
    text = f"This is a baseline: its error bar covers sampling alone, and not {bias}."
    doubt = warning("baseline", f"{text} Use method=ladder or method=chain for a result.")
    return Estimate(value, error, value, (), (doubt,), {"sampling": error}, error)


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

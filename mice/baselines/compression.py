"""Entropy from compressed size (Avinery, Kornreich and Beck, PRL 123, 178102, 2019)."""

import lzma
import math

import numpy as np

from mice.baselines.hilbert import hilbert_order
from mice.baselines.result import baseline_estimate
from mice.estimate import Estimate
from mice.lattice.ensemble import Ensemble
from mice.statistics.measurement import group_mean

SITES = 2**19
"""About how many sites each trial compresses. The result uses eight times as many."""

BINS = (4, 8, 16, 32, 64, 128)


def estimate_compression(ensemble: Ensemble, seed: int) -> Estimate:
    """s = η ln(states), with η = (C_data − C_zeros) / (C_random − C_zeros).

    The tuning takes the shortest code, which is a true bound as η is not. It tries the number of
    sites packed in a byte, LZMA's literal context, and for continuous sites the number of bins.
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
    return baseline_estimate(ensemble, entropy + log_width, influence * entropy / mean, bias)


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

"""Which atoms form molecules, from the distances that never change much."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from mice.errors import InputError
from mice.frame import Frame
from mice.particles.frames import Frames
from mice.particles.neighbours import neighbours

FRAMES, REACH = 30, 1.5
"""So many frames are compared, for the pairs within this distance in the first or the last."""

LOOSEST, RIGID = 0.08, 0.01
"""The spread of a bond's length over that length: the most, and that of a rigid one."""

GAP = 1.6  # Any other pair's distance spreads by at least this times as much as the loosest bond's.
MOST_SITES = 14

FREE = "If the atoms are to be taken as free, give molecules=false."
REACTS = f"so there are no lasting molecules. Keep a stretch with no reaction, with frames. {FREE}"


def find_molecules(frames: Frames) -> np.ndarray | None:
    """The number of each atom's molecule, or None if they are free or form one network.

    The pairs whose distances spread least are joined first, as in single linkage. Bonds end where
    the spread jumps.
    """
    some = frames.spread(FRAMES).frames
    if len(some) < 4 or any(not np.array_equal(f.species, some[0].species) for f in some):
        return None
    count, near = len(some[0]), (neighbours(frame, REACH) for frame in (some[0], some[-1]))
    keys = [(each.centre * count + each.others)[each.centre < each.others] for each in near]
    first, second = ends = np.divmod(np.unique(np.concatenate(keys)), count)

    def vectors(frame: Frame, pairs: np.ndarray | slice = slice(None)) -> np.ndarray:
        return frame.nearest_image(frame.positions[second[pairs]] - frame.positions[first[pairs]])

    lengths = np.array([np.linalg.norm(vectors(frame), axis=1) for frame in some], np.float32)
    length, spread = lengths.mean(0), lengths.std(0)
    bonds, jump = _bonds(np.array(ends, np.int32), spread, length, count, len(some))
    if not len(bonds):
        return None
    graph = coo_array((np.ones(len(bonds)), (first[bonds], second[bonds])), (count, count))
    labels = connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    moves = np.array([vectors(frame, bonds) for frame in some]) - vectors(some[0], bonds)
    turn = np.mean(np.linalg.norm(moves, axis=-1).max(0) > 0.5 * length[bonds]) > 0.3
    # The stiff groups of a solid, such as a carbonate's, are atoms that stay by their sites.
    stiff = np.median(spread[bonds] / length[bonds]) < RIGID / 3 or np.mean(sizes > 1) > 0.9
    if sizes.max() > count / 2 or not (turn or (stiff and jump > 2 and sizes.max() <= MOST_SITES)):
        return None

    kind = some[0].species[first] * 1000 + some[0].species[second]
    for part in (lengths[: len(some) // 3], lengths[-(len(some) // 3) :]) * (len(some) >= 12):
        steady = (labels[first] != labels[second]) & (part.std(0) <= spread[bonds].max())
        for pair in np.flatnonzero(steady):
            usual = length[bonds[kind[bonds] == kind[pair]]]
            if np.any(np.abs(part[:, pair] / usual[:, None] - 1).max(1, initial=0) < LOOSEST):
                raise InputError(f"Bonds break or form during the run, {REACTS}")
    return labels


def _bonds(
    ends: np.ndarray, spread: np.ndarray, length: np.ndarray, count: int, frames: int
) -> tuple[np.ndarray, float]:
    """The pairs of a spanning forest up to the last jump in the spread, and the size of that."""
    order, ranks = np.argsort(spread), np.arange(1.0, len(spread) + 1)
    tree = minimum_spanning_tree(coo_array((ranks, ends[:, order]), (count, count)))
    pairs = order[np.sort(tree.data).astype(int) - 1]
    if not len(pairs):
        return pairs, 0.0
    # Rounding in the file sets a floor, below which ratios mean nothing.
    spreads = np.maximum(spread[pairs], RIGID / 3 * np.quantile(length[pairs], 0.1))
    jumps = np.append(spreads[1:] / spreads[:-1], np.inf)
    tight = np.logical_and.accumulate(spread[pairs] < LOOSEST * length[pairs])
    joined = np.arange(1, len(pairs) + 1)
    # The first few of any pairs may stand apart by chance.
    plain = np.where(joined >= 8, jumps > GAP, (jumps > 4) & (frames >= 12))
    (found,) = np.nonzero(tight & plain & (joined < count - 1))
    return (pairs[: found[-1] + 1], jumps[found[-1]]) if len(found) else (pairs[:0], 0.0)

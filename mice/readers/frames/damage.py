"""Frames whose numbers show that a binary file was damaged. Each check gives their causes."""

from collections.abc import Callable, Sequence

import numpy as np

from mice.frame import Frame

Check = Callable[[Sequence[Frame]], dict[int, str]]


def _vectors(frames: Sequence[Frame]) -> dict[str, list[np.ndarray]]:
    found = {"positions": [frame.positions for frame in frames]}
    found["forces"] = [frame.arrays.get("forces", frame.positions[:0]) for frame in frames]
    found["cell's sides"] = [f.positions[:0] if f.cell is None else f.cell for f in frames]
    return found


def _scale(arrays: Sequence[np.ndarray]) -> float:
    sample = [each.ravel()[:300] for each in arrays[:: 1 + len(arrays) // 99]]
    sizes = np.abs(np.concatenate(sample))
    sizes = sizes[sizes > 0]
    return float(np.quantile(sizes, 0.75, method="lower")) if len(sizes) else np.inf


def garbled(frames: Sequence[Frame]) -> dict[int, str]:
    """Random bytes spell numbers of any size, and most of them are enormous or minute."""
    found = {}
    for name, arrays in _vectors(frames).items():
        # Forces may be tiny, or vanish by symmetry in the frames that set the scale.
        least, limit = (0, 1e12) if name == "forces" else (1e-36, 1e6 * _scale(arrays))
        for index, each in enumerate(arrays):
            size = np.abs(each)
            wild = (size > limit) & (size < np.inf) | (size < least) & (size > 0)
            if wild.any():
                found[index] = f"its {name} hold numbers such as {each[wild][0]:.1g}"
    # A cell that is flat, or missing, among cells that are not.
    volumes = np.array([0 if f.cell is None else abs(np.linalg.det(f.cell)) for f in frames])
    lost = np.flatnonzero(~(volumes > 1e-3 * np.median(volumes))) if np.median(volumes) > 0 else ()
    return dict.fromkeys(map(int, lost), "its cell is lost") | found


def _blanks(zero: np.ndarray) -> int:
    """The count of three zeros in a row, be the coordinates stored by particle or by axis."""
    orders = zero.ravel(), zero.T.ravel()
    return sum(int((flat[2:] & flat[1:-1] & flat[:-2]).sum()) for flat in orders)


def _on_lattice(positions: np.ndarray, zero: np.ndarray) -> bool:
    """Whether other coordinates recur about as often as zero does."""
    axis = int(np.argmax(zero.sum(0)))
    counts = np.unique(positions[~zero[:, axis], axis].round(6), return_counts=True)[1]
    return 2 * (counts.max(initial=0) - 1) >= zero[:, axis].sum() or len(counts) < counts.sum() / 3


def zeroed(frames: Sequence[Frame]) -> dict[int, str]:
    """A wall or a frozen atom has its zeros in every frame, and a lattice has them by design."""
    found = {}
    for name, arrays in list(_vectors(frames).items())[:2]:
        tiny = 1e-8 * _scale(arrays)
        counts = {i: _blanks(np.abs(each) < tiny) for i, each in enumerate(arrays) if len(each)}
        usual, rare = min(counts.values(), default=0), not np.median([*counts.values()] or 0)
        for index in (index for index, count in counts.items() if count):
            zero = np.abs(arrays[index]) < tiny
            unusual = counts[index] > usual and not _on_lattice(arrays[index], zero)
            if name == "positions" and (unusual or zero.all(1).sum() > 2):
                found[index] = f"{zero.sum()} numbers of its positions are zero"
            # A first lattice feels no force, and a gas has zeros in most frames.
            elif name == "forces" and rare and index and counts[index] > 9:
                found[index] = "a stretch of its forces is zero"
    for index, end in [(each + step, min(step, 0)) for each in found for step in (-1, 1)]:
        beside = frames[index].positions if 0 <= index < len(frames) else np.empty((0, 1))
        if beside[:, -1].any() and abs(beside.flat[end]) < 1e-30:
            found.setdefault(index, "the zeros of the frame beside it reach into it")
    return found


def overlapping(frames: Sequence[Frame]) -> dict[int, str]:
    """Garbled bits of packed coordinates stay inside the box, but make atoms overlap."""
    from scipy.spatial import KDTree

    if len(frames) < 5 or min(map(len, frames)) < 16:
        return {}
    sample = [frame.positions for frame in frames[:: 1 + len(frames) // 12]]
    closest = np.array([KDTree(each).query(each, 2)[0][:, 1].min() for each in sample])
    usual = np.median(closest)
    if np.mean(np.abs(closest - usual) < 0.1 * usual) < 0.75:  # These particles may overlap.
        return {}
    trees = (KDTree(frame.positions, balanced_tree=False) for frame in frames)
    return {i: "its atoms overlap" for i, tree in enumerate(trees) if tree.query_pairs(0.7 * usual)}

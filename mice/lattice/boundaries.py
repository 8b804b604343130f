"""Which axes are periodic."""

from collections.abc import Sequence

import numpy as np

from mice.checks import is_auto
from mice.declarations import declared_boundaries
from mice.findings import Findings
from mice.lattice.sites import Coded
from mice.snapshots import parts


def resolve_boundaries(
    coded: Coded, periodic: bool | str | Sequence[bool], findings: Findings
) -> tuple[tuple[bool, ...], tuple[bool, ...]]:
    """Which axes are periodic, as declared or as pairs of sites show, and which are undecided."""
    seen = [_edges(coded, axis) for axis in range(coded.values.ndim - 1)]
    if not is_auto(periodic):
        flags = declared_boundaries(periodic, len(seen))
        wrong = [axis for axis, flag in enumerate(flags) if flag and seen[axis] == "open"]
        if wrong:
            findings.warn(
                "not_periodic",
                f"Axis {wrong[0]} is declared periodic, but its opposite edges are not as alike "
                "as neighbours are. Check the setting periodic.",
            )
        return flags, ()
    note = "Boundaries detected: " + ", ".join(seen) + "."
    if "undecided" in seen:
        note += " The result allows for an undecided axis to be either; periodic settles it."
    findings.note("boundaries", note)
    return tuple(each == "periodic" for each in seen), tuple(each == "undecided" for each in seen)


def possible_boundaries(
    mask: np.ndarray, periodic: bool | str | Sequence[bool], whole: bool, findings: Findings
) -> tuple[bool, ...]:
    """For a region or for sites that differ, whose bonds across an edge may average to nothing.

    The chain's bound holds for any boundaries, and it learns to ignore what lies across an open
    one. So in `whole` snapshots, each axis counts as periodic if sites lie by both its ends.
    """
    if not is_auto(periodic):
        return declared_boundaries(periodic, mask.ndim)
    layers = (np.moveaxis(mask, axis, 0) for axis in range(mask.ndim))
    flags = tuple(
        bool(whole and len(each) > 2 and each[:2].any() and each[-2:].any()) for each in layers
    )
    if any(flags):
        findings.note("boundaries", "Boundaries: the chain allows for both open and periodic ones.")
    return flags


def _edges(coded: Coded, axis: int) -> str:
    """Compare opposite edges with neighbouring layers, and with layers half the box apart."""
    values = coded.values
    side = values.shape[axis + 1]
    lines = np.moveaxis(values[:: max(1, values.size // 2**23)], axis + 1, -1).reshape(-1, side)
    if side < 4 or len(lines) < 16:
        return "undecided"

    def similarity(lag: int) -> np.ndarray:
        means = [
            coded.sites.similarity(lines[p, lag:], lines[p, :-lag]).mean(1) for p in parts(lines)
        ]
        return np.concatenate(means)

    # Odd, as the lags 1 and side − 1 are in a checkerboard.
    edge, near, far = similarity(side - 1), similarity(1), similarity(min(side // 2 | 1, side - 1))
    runs = [run.mean(dtype=np.float64) for run in np.array_split(edge - near, min(32, len(lines)))]
    error = max(np.std(runs, ddof=1) / np.sqrt(len(runs)), 1 / len(lines))
    from_near = abs(np.mean(runs)) / error
    from_far = abs((edge - far).mean(dtype=np.float64)) / error
    if from_near > 5 or from_near**2 - from_far**2 > 12:
        return "open"
    return "periodic" if from_far**2 - from_near**2 > 9 else "undecided"

"""What an entropy of the positions that are kept leaves out."""

import numpy as np

from mice.findings import Findings
from mice.frame import Frame


def warn_of_shapes(frame: Frame, findings: Findings) -> None:
    """Of sizes that differ within a species, and of orientations that differ."""
    arrays = frame.arrays
    if "radii" in arrays:
        _, first, index = np.unique(arrays.get("species", np.zeros(len(frame))), True, True)
        if not np.allclose(arrays["radii"], arrays["radii"][first][index], 1e-3, 0):
            findings.warn(
                "radii",
                "The particles' radii differ within a species. The entropy is of their positions "
                "alone, and leaves out which size is where. To count that, bin sizes into species.",
            )
    # The sites of a rigid body show its orientation.
    turned = "orientations" in arrays and len(np.unique(arrays["orientations"])) > 1
    if turned and "molecules" not in arrays:
        findings.warn(
            "orientations",
            "The particles have orientations. The entropy is of their positions alone, and leaves "
            "out that of rotation. To count that, save each as a molecule of several sites.",
        )


def _bonded_to_others(frame: Frame, keep: np.ndarray, others: np.ndarray) -> bool:
    """Whether most that are kept lie at one short distance from a particle that is not."""
    from scipy.spatial import KDTree

    spans = np.ptp(frame.positions, axis=0)
    dim = np.count_nonzero(spans)
    volume = spans[spans > 0].prod()
    if frame.cell is not None:
        volume = min(volume, abs(np.linalg.det(frame.cell[:dim, :dim])))
    distances = KDTree(frame.positions[others]).query(frame.positions[keep][:2000])[0]
    short, usual = np.quantile(distances, [0.1, 0.5])
    close = usual < 0.6 * (volume / len(frame)) ** (1 / dim)
    return bool(len(distances) >= 8 and close and short > 0.9 * usual)


def warn_of_parts(frame: Frame, keep: np.ndarray, findings: Findings) -> None:
    """Of a selection that takes molecules apart. Massless sites may go."""
    massless = np.equal(frame.arrays.get("masses", 1), 0) | (frame.arrays.get("element", "") == "X")
    others, molecules = ~keep & ~massless, frame.arrays.get("molecules")
    if not keep.any() or not others.any() or not np.isfinite(frame.positions).all():
        return
    if molecules is None:
        apart = _bonded_to_others(frame, keep, others)
    else:
        apart = bool(np.isin(molecules[keep], molecules[others]).any())
    if apart:
        findings.warn(
            "partial_molecules",
            "Only a part of each molecule is selected, so the entropy is the translational part of "
            "those atoms, and leaves out the molecules' rotation. Select whole molecules for that.",
        )

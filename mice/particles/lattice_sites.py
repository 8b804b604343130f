"""The sites that a solid's particles stay by, found with no lattice and in any order of rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from mice.frame import Frame
from mice.particles.frames import Frames
from mice.particles.neighbours import Grid, grid_of, nearest_points

REACH = 1.0
CLAIMED = 0.88
"""A frame that claims this share of the sites is aligned with them. An unrelated one claims 0.8."""


@dataclass(frozen=True, eq=False)
class LatticeSites:
    """The sites in the mean cell, the row of each one's `holder` (frames, sites), and its
    displacement (frames, sites, 3) less the frame's drift. An empty site has −1 and zero."""

    sites: Frame
    holder: np.ndarray
    displacements: np.ndarray

    @property
    def empty(self) -> float:
        return float(np.mean(self.holder < 0))


def find_lattice_sites(frames: Frames) -> LatticeSites | None:
    """None if the later frames have nothing to do with the first one's places."""
    if len({len(frame) for frame in frames}) > 1 or not frames.periodic:
        return None
    cell = np.mean([frame.cell for frame in frames], axis=0)
    sites = frames[0].in_cell(cell)
    last = _aligned(sites, grid_of(sites, REACH), frames[-1], np.zeros(3))[0]
    if len(frames) > 1 and np.mean(last >= 0) < CLAIMED:
        return None
    holder = np.empty((len(frames), len(sites)), np.int32)
    moves = np.empty((*holder.shape, 3), np.float32)
    for _ in range(3):
        grid, shift = grid_of(sites, REACH), np.zeros(3)
        for index, frame in enumerate(frames):
            holder[index], moves[index], shift = _aligned(sites, grid, frame, shift)
        mean = moves.sum(0) / (holder >= 0).sum(0).clip(1)[:, None]
        sites = replace(sites, positions=sites.positions + mean)
    return LatticeSites(sites, holder, (moves - mean) * (holder >= 0)[..., None])


def _aligned(sites: Frame, grid: Grid, frame: Frame, last: np.ndarray) -> tuple[np.ndarray, ...]:
    """The holder and the displacement of each site, and the frame's drift.

    The drift is guessed from the rows' mean shift, which is right if they keep their order; failing
    that, from the last frame's; and failing that, from the overlap of the two densities.
    """
    fractions, tried = frame.fractions, []
    turns = np.exp(2j * np.pi * (fractions - sites.fractions)).mean(0)
    guesses = [np.angle(turns) / (2 * np.pi)] if np.abs(turns).min() >= 0.7 else []
    for guess in (*guesses, last, None):
        shift = _overlap(sites, frame) if guess is None else guess
        for _ in range(3):
            holder, move = _claims(sites, grid, (fractions - shift) % 1, frame.species)
            mean = move.sum(0) / max(1, np.count_nonzero(holder >= 0))
            shift, move = shift + mean @ np.linalg.inv(sites.cell), move - mean
            if mean @ mean < 0.02**2:
                break
        tried.append((holder, move * (holder >= 0)[:, None], shift))
        if np.mean(holder >= 0) > 0.97 and np.square(move).sum(1).mean() < 0.1:
            break
    return max(tried, key=lambda each: np.sum(each[0] >= 0))


def _claims(
    sites: Frame, grid: Grid, fractions: np.ndarray, species: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each site goes to the closest particle of its own species that is nearest to it."""
    site, offsets = nearest_points(grid, np.where(sites.periodic, fractions, 0) @ sites.cell, REACH)
    rows = np.flatnonzero((site >= 0) & (sites.species[site] == species))
    rows = rows[np.argsort(-np.square(offsets[rows]).sum(1))]
    holder = np.full(len(sites), -1, np.int32)
    holder[site[rows]] = rows
    return holder, offsets[holder] * (holder >= 0)[:, None]


class Mesh:
    """The reciprocal lattice of a frame's cell, as `rfftn` orders it."""

    def __init__(self, frame: Frame, fineness: float = 4) -> None:
        self.cell, sides = frame.cell, np.linalg.norm(frame.cell, axis=1)
        # The unused third axis of a 2D frame has one cell.
        self.shape = tuple(1 if side == 1 else 2 * int(fineness * side / 2 + 1) for side in sides)

    def density_waves(self, frame: Frame, kind: int) -> np.ndarray:
        """Σ e^(−ik·r) over one species."""
        cells = (frame.fractions[frame.species == kind] % 1 * self.shape).astype(int)
        flat = np.ravel_multi_index(tuple(cells.T), self.shape, "clip")
        counts = np.bincount(flat, minlength=np.prod(self.shape))
        return fft.rfftn(counts.reshape(self.shape).astype(np.float32))

    def wave_numbers(self) -> np.ndarray:
        *first, last = self.shape
        axes = [*(fft.fftfreq(n, 1 / n) for n in first), fft.rfftfreq(last, 1 / last)]
        orders = np.stack(np.meshgrid(*axes, indexing="ij"), -1).astype(np.float32)
        return 2 * np.pi * np.linalg.norm(orders @ np.linalg.inv(self.cell).T, axis=-1)


def _overlap(sites: Frame, frame: Frame) -> np.ndarray:
    """The shift, as fractions of the cell, that best lays a frame over the sites."""
    moved, mesh = frame.in_cell(sites.cell), Mesh(sites, 5)
    waves, kinds = mesh.density_waves, np.unique(sites.species)
    overlap = fft.irfftn(sum(waves(moved, k) * waves(sites, k).conj() for k in kinds), mesh.shape)
    return np.array(np.unravel_index(overlap.argmax(), mesh.shape)) / mesh.shape

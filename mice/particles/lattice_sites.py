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
    """The sites in the mean cell, and each frame's displacements from them, less its drift.

    Attributes:
        holder: (frames, sites): the row of the particle at each site, or −1 if none is there.
        displacements: (frames, sites, 3), and zero at an empty site.
    """

    sites: Frame
    holder: np.ndarray
    displacements: np.ndarray

    @property
    def empty(self) -> float:
        return float(np.mean(self.holder < 0))

    def spread(self, lag: int) -> float:
        """The mean square displacement over so many frames."""
        change = self.displacements[lag:] - self.displacements[:-lag]
        return float(np.square(change).sum(-1).mean())


def find_lattice_sites(frames: Frames) -> LatticeSites | None:
    """None if the later frames have nothing to do with the first one's places."""
    if len({len(frame) for frame in frames}) > 1 or not frames.periodic:
        return None
    cell = np.mean([frame.cell for frame in frames], axis=0)
    sites = frames[0].in_cell(cell)
    if (
        len(frames) > 1
        and np.mean(_aligned(sites, grid_of(sites, REACH), frames[-1], np.zeros(3))[0] >= 0)
        < CLAIMED
    ):
        return None
    for _ in range(3):
        grid, shift, holders, moves = grid_of(sites, REACH), np.zeros(3), [], []
        for frame in frames:
            holder, move, shift = _aligned(sites, grid, frame, shift)
            holders.append(holder)
            moves.append(move.astype(np.float32))
        held, displacements = np.array(holders) >= 0, np.array(moves)
        mean = displacements.sum(0) / held.sum(0).clip(1)[:, None]
        sites = replace(sites, positions=sites.positions + mean)
    return LatticeSites(sites, np.array(holders), (displacements - mean) * held[..., None])


def _aligned(
    sites: Frame, grid: Grid, frame: Frame, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The holder and the displacement of each site, and the frame's drift.

    The drift is guessed from the rows' mean shift, which is right if they keep their order; failing
    that, from the last frame's; and failing that, from the overlap of the two densities.
    """
    fractions = frame.fractions
    turns = np.exp(2j * np.pi * (fractions - sites.fractions)).mean(0)
    best = None
    for guess in range(int(np.abs(turns).min() < 0.7), 3):
        shift = (
            (np.angle(turns) / (2 * np.pi), last)[guess] if guess < 2 else _overlap(sites, frame)
        )
        for _ in range(3):
            holder, move = _claims(sites, grid, (fractions - shift) % 1, frame.species)
            mean = move.sum(0) / max(1, np.count_nonzero(holder >= 0))
            shift, move = shift + mean @ np.linalg.inv(sites.cell), move - mean
            if mean @ mean < 0.02**2:
                break
        if best is None or np.sum(holder >= 0) > np.sum(best[0] >= 0):
            best = holder, move * (holder >= 0)[:, None], shift
        if np.mean(holder >= 0) > 0.97 and np.square(move).sum(1).mean() < 0.1:
            break
    assert best is not None
    return best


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


def density_waves(frame: Frame, kind: int, fineness: float = 4) -> np.ndarray:
    """Σ e^(−ik·r) over one species, on the cell's reciprocal lattice, as `rfftn` orders it."""
    shape = _mesh(frame, fineness)
    cells = (frame.fractions[frame.species == kind] % 1 * shape).astype(int)
    flat = np.ravel_multi_index(tuple(cells.T), shape, "clip")
    return fft.rfftn(np.bincount(flat, minlength=np.prod(shape)).reshape(shape).astype(np.float32))


def _mesh(frame: Frame, fineness: float) -> tuple[int, ...]:
    """The unused third axis of a 2D frame has one cell."""
    sides = np.linalg.norm(frame.cell, axis=1)
    return tuple(1 if side == 1 else 2 * int(fineness * side / 2 + 1) for side in sides)


def wave_numbers(frame: Frame, fineness: float = 4) -> np.ndarray:
    """|k| of each of `density_waves`."""
    shape = _mesh(frame, fineness)
    axes = [*(fft.fftfreq(n, 1 / n) for n in shape[:2]), fft.rfftfreq(shape[2], 1 / shape[2])]
    orders = np.stack(np.meshgrid(*axes, indexing="ij"), -1).astype(np.float32)
    return 2 * np.pi * np.linalg.norm(orders @ np.linalg.inv(frame.cell).T, axis=-1)


def _overlap(sites: Frame, frame: Frame) -> np.ndarray:
    """The shift, as fractions of the cell, that best lays a frame over the sites."""
    moved, shape = frame.in_cell(sites.cell), _mesh(sites, 5)
    product = sum(
        density_waves(moved, kind, 5) * density_waves(sites, kind, 5).conj()
        for kind in np.unique(sites.species)
    )
    return np.array(np.unravel_index(fft.irfftn(product, shape).argmax(), shape)) / shape

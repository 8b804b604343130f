"""Distances between particles: g(r), the pair entropy, and what they show to be amiss."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import xlogy

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.particles.checking import number_density
from mice.particles.frames import Frames
from mice.particles.neighbours import Neighbours, neighbours
from mice.trajectory import Particles

SAMPLE = 60_000  # Particles whose neighbours are looked at.

COARSE = 0.02
"""In spacings. Rounding to such steps costs a dense liquid 0.01, and five times that 0.3."""


def sampled_neighbours(frame: Frame, reach: float, most: int) -> Neighbours:
    """Of about so many particles, spread evenly over the rows."""
    return neighbours(frame, reach, np.arange(0, len(frame), 1 + len(frame) // most))


def shell_order(found: Neighbours) -> float:
    """A stand-in for the energy: how much the first shell stands out, among pairs within 1.6."""
    r = found.distances
    return float(np.sum(np.cos(2 * np.pi * r) * (1.6 - r)) / (len(found.starts) - 1))


def some_particles(frames: Frames, most: int = SAMPLE) -> list[tuple[Frame, np.ndarray]]:
    count = max(min(len(frames), 8), most // len(frames[0]))
    return [(f, np.arange(0, len(f), 1 + len(f) * 8 // most)) for f in frames.spread(count)]


def pair_counts(
    sample: Iterable[tuple[Frame, np.ndarray]], kinds: int, edges: np.ndarray
) -> np.ndarray:
    """Per particle: the pairs in each of the even bins, (species, species, bins)."""
    bins, total = len(edges) - 1, 0
    counts = np.zeros(kinds * kinds * bins)
    parts = ((f, part) for f, own in sample for part in np.array_split(own, 1 + len(own) // 900))
    for frame, centres in parts:
        found = neighbours(frame, edges[-1], centres)
        pair = frame.species[centres][found.centre] * kinds + frame.species[found.others]
        place = np.minimum(found.distances * (bins / edges[-1]), bins - 1).astype(int)
        counts += np.bincount(pair * bins + place, minlength=len(counts))
        total += len(centres)
    return counts.reshape(kinds, kinds, bins) / total


def ideal_counts(shares: np.ndarray, dim: int, edges: np.ndarray) -> np.ndarray:
    """The same for an ideal mixture at unit density. g(r) is the ratio."""
    ball = np.pi * (4 / 3 if dim == 3 else 1)
    return np.outer(shares, shares)[..., None] * ball * np.diff(edges**dim)


def pair_correlations(frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bins' centres, g(r), and the ideal counts. It ends at half the box, if that is over 2."""
    edges = np.linspace(0, min(4.0, max(2.0, frames[0].widths[: frames.dim].min() / 2)), 201)
    ideal = ideal_counts(frames.shares, frames.dim, edges) * frames.sites_per_particle
    counts = pair_counts(some_particles(frames, 20_000), frames.kinds, edges)
    return (edges[1:] + edges[:-1]) / 2, counts / ideal, ideal


def pair_entropy(frames: Frames) -> float:
    """S₂ = −½ Σ x x' ∫ (g ln g − g + 1) dr, in a periodic box."""
    _, g, ideal = pair_correlations(frames)
    return float(-np.sum(ideal * (xlogy(g, g) - g + 1)) / 2) if frames.periodic else -math.inf


def has_hard_cores(frames: Frames) -> bool:
    """Whether the closest pairs, of all species or of two, crowd against one distance. With any
    smooth force they thin out."""
    lengths, pairs = [], []
    for frame, centres in some_particles(frames):
        found = neighbours(frame, 1.3, centres)
        lengths.append(found.distances)
        own = frame.species[centres][found.centre]
        pairs.append(own * frames.kinds + frame.species[found.others])
    r, pair = np.concatenate(lengths), np.concatenate(pairs)

    def crowd(r: np.ndarray, fewest: int) -> bool:
        r, rank = np.sort(r), min(2000, len(r) // 20)
        return rank >= fewest and r[rank // 10] - r[rank // 100] < 0.2 * (r[rank] - r[rank // 10])

    kinds = np.unique(pair) if frames.kinds > 1 and not frames.molecules else ()
    return crowd(r, 100) or any(crowd(r[pair == each], 1000) for each in kinds)


def check_rounding(particles: Particles, findings: Findings) -> None:
    """On a coarse grid, most particles share a coordinate with another, and the rest are a step
    apart. The last frame is looked at, since a run often starts from a perfect lattice."""
    spacing = number_density(particles) ** (-1 / particles.cells.shape[1])
    gaps = np.diff(np.sort(particles.positions[-1][:20_000, 0] / spacing))
    tied = gaps < 1e-5
    if 0.3 * len(tied) < tied.sum() < len(tied) and (step := np.median(gaps[~tied])) > COARSE:
        cause = f"The positions are rounded to steps of about {step * spacing:.2g}"
        effect = "blurs the structure and raises the entropy, perhaps by more than its error"
        findings.warn("rounded", f"{cause}, which {effect}. Save more digits.")


def refuse_bonds(frames: Frames) -> None:
    """In a fluid, a bond shows as a narrow peak of distances with next to nothing around it."""
    edges = np.linspace(0, 1.5, 601)
    counts = pair_counts(some_particles(frames, 20_000), frames.kinds, edges)
    within, bins = np.cumsum(counts, axis=-1) / frames.shares[:, None, None], np.arange(20, 470)
    low, high, far = (within[..., (bins * x).astype(int)] for x in (0.94, 1.06, 1.25))
    # Close by, strangers may pass as often as in an ideal gas.
    ideal = ideal_counts(frames.shares, frames.dim, edges).cumsum(-1) / frames.shares[:, None, None]
    peak, strangers = high - low, ideal[..., (bins * 1.25).astype(int)] * (edges[bins] < 0.5)
    if np.any(isolated := (peak > 0.7) & (far - peak < 0.12 * peak + strangers)):
        length = edges[bins[np.argmax((peak * isolated).max((0, 1)))]]
        raise _bonded(f"Most keep a partner at {length:.2f} of the mean spacing")


def refuse_rigid(frames: Frames) -> None:
    """A bond is rigid if it turns, as it cannot in a cold solid, and yet keeps its length."""
    some = [frame for frame in frames.spread(8) if len(frame) == len(frames[0])]
    found = neighbours(some[0], 1.5, np.arange(min(400, len(some[0]))))
    firsts = found.starts[:-1][np.diff(found.starts) > 0]
    nearest = np.lexsort((found.distances, found.centre))[firsts]
    first, second = found.centre[nearest], found.others[nearest]
    bonds = np.array([f.nearest_image(f.positions[second] - f.positions[first]) for f in some])
    lengths = np.linalg.norm(bonds, axis=-1)
    turned = np.linalg.norm(bonds - bonds[0], axis=-1).max(0) > 0.5 * lengths[0]
    rigid = turned & (np.ptp(lengths, axis=0) < 0.03 * lengths[0])
    # Over a few frames, some neighbours in a slow liquid keep their distance by chance.
    if rigid.sum() >= max(8, (0.6 if len(some) < 5 else 0.2) * turned.sum()):
        raise _bonded(f"{rigid.mean():.0%} keep a rigid distance from a neighbour")


def _bonded(evidence: str) -> InputError:
    return InputError(
        f"The particles are bonded. {evidence}, but no lasting molecules can be followed: the "
        "bonds break or form a network, the frames are under four, or their rows change order. "
        "Name the molecules with molecules or a topology, or keep one atom of each with select."
    )

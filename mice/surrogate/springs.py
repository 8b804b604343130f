"""A solid's reference: each site on a spring, as in Frenkel and Ladd (1984)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import i0e

from mice.dynamics.forcefield import Springs, Tethers
from mice.frame import Frame
from mice.particles.bodies import Molecule, bodies_of, centres_of, offsets_of, particle_count
from mice.particles.frames import Frames
from mice.particles.lattice_sites import LatticeSites
from mice.surrogate.paths import Path

ORDERED = 0.6
"""Molecules keep their orientations if their mean offsets have this share of their square."""


SLACK, FEWEST = 5.0, 5
"""A tether is slack out to so many standard deviations of a coordinate, at the least. Fewer frames
than the second do not show those."""


def tethers_for(start: Frame, lattice: LatticeSites, index: int, dim: int) -> Tethers:
    """Walls beyond every displacement in the data, for a simulation from its frame `index`.

    A solid's frames say nothing of what lies between its sites, where a model may have deeper
    wells. The walls keep it out of those, and add nothing to its energy in the data.
    """
    count, kinds = particle_count(start), lattice.sites.species
    squares = np.square(lattice.displacements).sum(-1)
    moves, variances, slack = np.zeros((count, 3)), np.ones(count), np.full(count, np.inf)
    for kind in np.unique(kinds):
        (own,) = np.nonzero((kinds == kind) & (lattice.holder[index] >= 0))
        rows, seen = lattice.holder[index, own], squares[:, kinds == kind]
        moves[rows], variances[rows] = lattice.displacements[index, own], seen.mean() / dim + 1e-6
        slack[rows] = max(math.sqrt(seen.max()), SLACK * math.sqrt(seen.mean() / dim))
    if len(squares) < FEWEST:
        slack[:] = np.inf
    bodies, offsets = bodies_of(start), offsets_of(start)[0]
    stiffness = 2 / variances[bodies] / np.bincount(bodies)[bodies]
    reach = slack[bodies] + np.linalg.norm(offsets, axis=1)
    return Tethers(start.positions - offsets - moves[bodies], stiffness, reach)


def from_springs(
    samples: list[Frame], dim: int, molecules: Sequence[Molecule], tethers: Tethers
) -> Path:
    """About the particles' usual places, as stiff as each species' displacements say.

    Medians keep a particle that has hopped from spoiling either. The centre of mass counts as
    uniform over V/N. The springs of a molecule that tumbles all lead to its centre.
    """
    first, bodies = samples[0], bodies_of(samples[0])
    positions, kinds = (
        np.array([centres_of(f).positions for f in samples]),
        centres_of(first).species,
    )
    places, count = np.median(positions, axis=0), len(kinds)
    squares, variances = ((positions - places) ** 2).sum(-1).mean(0), np.empty(count)
    for kind in np.unique(kinds):
        variances[kinds == kind] = np.median(squares[kinds == kind]) / dim
    modes = np.log(2 * np.pi * variances).sum() - math.log(2 * np.pi * variances.sum() / count**2)
    shares = np.unique(kinds, return_counts=True)[1] / count
    log_z = dim / 2 * modes / count - 1 + shares @ np.log(shares)

    sites, stiffness = (places + (positions[0] - places).mean(0))[bodies], 1 / variances[bodies]
    stiffness /= np.bincount(bodies)[bodies]
    usual = np.mean([offsets_of(each)[0] for each in samples], axis=0) if molecules else 0 * sites
    for kind, molecule in enumerate(molecules):
        rows = np.flatnonzero(kinds[bodies] == kind).reshape(-1, len(molecule.shape))
        ordered = (
            np.square(usual[rows]).sum() > ORDERED * len(rows) * np.square(molecule.shape).sum()
        )
        usual[rows] *= ordered
        turning = log_turning(molecule.shape, usual[rows], stiffness[rows[0, 0]], dim)
        # The springs pick one of the orientations that the molecule's symmetry makes alike.
        log_z += (turning + ordered * math.log(molecule.symmetry)).sum() / count
    springs = Springs(sites + usual, stiffness)
    return Path("springs", float(log_z), 0, (1 / 3,) * 3, springs=springs, tethers=tethers)


def independent_molecules(frames: Frames, lattice: LatticeSites) -> float:
    """An upper bound on the excess entropy of a molecular solid, with no model of its forces.

    Each centre is a Gaussian about its site, and each orientation is held by a spring of its own.
    """
    dim, kinds, shares = frames.dim, lattice.sites.species, frames.centres.shares
    squares = np.square(lattice.displacements).sum(-1).mean(0) / dim / (1 - 1 / max(len(frames), 2))
    variances = (np.bincount(kinds, squares) / np.bincount(kinds))[kinds]
    entropy = dim / 2 * np.log(2 * np.pi * np.e * variances).mean() - 1 + shares @ np.log(shares)
    offsets = np.array([offsets_of(frame)[0] for frame in frames.spread(100)])
    for kind, molecule in enumerate(frames.molecules):
        own = offsets[:, frames[0].arrays["kinds"] == kind].reshape(
            len(offsets), -1, *molecule.shape.shape
        )
        if len(own) > 1 and molecule.shape.any():
            entropy += shares[kind] * _orientations(molecule, own, dim)
    return float(entropy)


def _orientations(molecule: Molecule, offsets: np.ndarray, dim: int) -> float:
    """Their entropy over free turning, from offsets (frames, molecules, sites, 3). The springs are
    placed by the first half of the frames, and judged by the second."""
    early, late = np.array_split(offsets, 2)
    targets, size = early.mean(0), np.square(molecule.shape).sum()
    stretch = np.square(late - targets).sum((2, 3)).mean() / 2

    def cross_entropy(log_stiffness: float) -> float:
        stiffness = math.exp(log_stiffness) / size
        return stiffness * stretch + log_turning(molecule.shape, targets, stiffness, dim).mean()

    held = minimize_scalar(cross_entropy, bounds=(-5, 8)).fun
    return min(0.0, held + math.log(molecule.symmetry))


def log_turning(shape: np.ndarray, targets: np.ndarray, stiffness: float, dim: int) -> np.ndarray:
    """ln ⟨exp(−½ k Σ |a R − target|²)⟩ over all rotations R, for targets (molecules, sites, 3).

    In 3D that is the norm of the matrix Fisher distribution, an integral over Bessel functions.
    """
    constant = -stiffness / 2 * (np.square(shape).sum() + np.square(targets).sum((1, 2)))
    matrices = stiffness * shape[:, :dim].T @ targets[..., :dim]
    values = np.linalg.svd(matrices, compute_uv=False)
    values[:, -1] *= np.sign(np.linalg.det(matrices))
    if dim == 2:
        return constant + values.sum(1) + np.log(i0e(values.sum(1)))
    # With u = 1 − 2x², which crowds the nodes where stiff springs have all their weight.
    roots, weights = np.polynomial.legendre.leggauss(96)
    x, (a, b, c) = (roots + 1) / 2, values.T[..., None]
    terms = i0e((a - b) * x**2) * i0e((a + b) * (1 - x**2)) * np.exp(-2 * (b + c) * x**2)
    return constant + values.sum(1) + np.log(terms @ (x * weights))

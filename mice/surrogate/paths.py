"""ln Z of a model, by thermodynamic integration from a reference whose own is known.

Along U_λ = (1 − λ) U₀ + λ U₁,  ln Z₁ = ln Z₀ − ∫ ⟨U₁ − U₀⟩_λ dλ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import i0e

from mice.dynamics.forcefield import NO_TETHERS, Springs, Tethers, force_field, time_step
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import Potential, blend, scaled, tabulate
from mice.errors import UnsuitedError
from mice.frame import Frame
from mice.particles.bodies import Molecule, bodies_of, centres_of, offsets_of, particle_count
from mice.particles.frames import Frames
from mice.particles.lattice_sites import LatticeSites
from mice.statistics.series import standard_error
from mice.surrogate.model import Model

REPLICAS = 4  # Fixed, so that the result does not depend on the number of cores.
SETTLE = 400  # Steps at each node before it is measured.
HEIGHT, CURVATURE = 40.0, 100.0
SOFT_CORES = {3: (0.95, 2.5126, -1.2), 2: (0.85, 1.6442, -1.34)}
"""u = HEIGHT (1 − r²/r₀²)² at unit density has βF_ex/N = f + b/N. For each dimension: r₀, f and b.
`benchmarks/soft_core.py` computes them, to 0.001."""

WORST_JUMP, WORST_NOISE = 0.015, 0.06
"""The most that a step in the integrand, and its noise, may add to the entropy."""

ORDERED = 0.6
"""Molecules keep their orientations if their mean offsets have this share of their square."""

SLACK, FEWEST = 5.0, 5
"""A tether is slack out to so many standard deviations of a coordinate, at the least. Fewer frames
than the second do not show those."""


@dataclass(frozen=True, eq=False)
class Path:
    """From a reference U₀ to a model. With neither a core nor springs, U₀ is the ideal gas."""

    name: str
    log_z: float  # The reference's, per particle and over the ideal mixture's.
    power: int  # λ = x^power, with Gauss–Legendre nodes in x. With 0, λ = sin²(πx/2).
    shares: Sequence[float]  # Of the budget of steps, for each run of REPLICAS nodes from the top.
    core: float = 0.0
    springs: Springs | None = None
    tethers: Tethers = NO_TETHERS  # The model's, which stay on all the way.
    pivots: np.ndarray | None = None  # Whether each site is the one that bears its molecule's core.

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """λ at each node, from the top down, and its weight in the integral."""
        roots, weights = np.polynomial.legendre.leggauss(REPLICAS * len(self.shares))
        x, weights = (1 - roots) / 2, weights / 2
        if self.power:
            return x**self.power, self.power * x ** (self.power - 1) * weights
        return np.sin(np.pi * x / 2) ** 2, np.pi / 2 * np.sin(np.pi * x) * weights

    def run(self, dynamics: Langevin, model: Model, coupling: float, *runs: int) -> np.ndarray:
        """Takes so many steps at one λ, run after run. Returns U₁ − U₀ per particle in the last."""
        frame, first, last = self._ends(dynamics.frame, model.potential)
        curvature = self.springs.stiffness.max() if self.springs else CURVATURE * (self.core > 0)
        potential = blend(first, 1 - coupling, last, coupling)
        step = time_step(frame, potential, (1 - coupling) * curvature + coupling * model.curvature)
        change = blend(first, -1, last, 1)
        field = force_field(frame, potential, change, self.springs, 1 - coupling, self.tethers)
        return [dynamics.run(field, step, steps) for steps in runs][-1]

    def measure(self, dynamics: Langevin, model: Model, coupling: float, steps: int) -> np.ndarray:
        """⟨U₁ − U₀⟩ per particle, its error, and N times its variance, which is −d⟨⟩/dλ."""
        series = self.run(dynamics, model, coupling, SETTLE, steps)
        error = standard_error(series) if np.isfinite(series[-1]) else math.nan
        return np.array([series.mean(), error, particle_count(dynamics.frame) * series.var()])

    def _ends(self, frame: Frame, last: Potential) -> tuple[Frame, Potential, Potential]:
        """The tables of U₀ and U₁. Pivots become species of their own, after the others."""
        if not self.core:
            return frame, scaled(last._replace(weights=last.weights[:0]), 0), last
        cored = np.ones(len(last.energies))
        if self.pivots is not None:
            twins, which = np.unique(frame.species[self.pivots], return_inverse=True)
            species, like = frame.species.copy(), np.r_[: len(cored), twins]
            species[self.pivots] = len(cored) + which
            frame = replace(frame, arrays={**frame.arrays, "species": species})
            both = np.ix_(like, like)
            last = last._replace(energies=last.energies[both], forces=last.forces[both])
            cored = np.r_[0 * cored, np.ones(len(twins))]
        return frame, soft_core(self.core, last.cutoff, np.outer(cored, cored)), last


def soft_core(radius: float, cutoff: float, pairs: np.ndarray) -> Potential:
    """Between the species for which `pairs` is 1."""

    def curves(r: np.ndarray) -> Any:
        depth, height = np.maximum(1 - (r / radius) ** 2, 0), HEIGHT * pairs[..., None]
        return height * depth**2, -4 * height * depth * r / radius**2

    return tabulate(curves, cutoff)


def from_ideal_gas() -> Path:
    """⟨U⟩ of a core grows almost as 1/λ. The noise is greatest in the middle, where cores begin to
    overlap, and the last nodes weigh next to nothing."""
    return Path("ideal gas", 0.0, 4, (0.3, 0.64, 0.06))


def from_soft_core(start: Frame, dim: int, model: Model, molecules: Sequence[Molecule]) -> Path:
    """The core keeps particles apart all the way, where a weakened model might let them collapse.

    A molecule bears it on one large site near its centre, and so turns freely in the reference.
    """
    radius, bulk, finite = SOFT_CORES[dim]
    log_z = -bulk - finite / particle_count(start)
    if not molecules:
        return Path("soft core", log_z, 2, (0.18, 0.27, 0.15), radius)
    sizes, bodies = model.terms[0].core.diagonal(), bodies_of(start)
    best = [np.argmax(sizes[m.species] - np.linalg.norm(m.shape, axis=1)) for m in molecules]
    place = np.arange(len(start)) - np.searchsorted(bodies, bodies)
    pivots = place == np.array(best)[start.arrays["kinds"]]
    return Path("soft core", log_z, 3, (0.3, 0.4, 0.22, 0.08), radius, pivots=pivots)


def integral(rows: np.ndarray) -> tuple[float, float]:
    """∫ ⟨U₁ − U₀⟩ dλ and its error, from rows of λ, weight, mean, error and variance.

    The slope of the mean is minus the variance, so each rise from one node to the next is known
    twice over. A collapse, a change of phase or a stuck replica breaks that, wherever it happens.
    """
    couplings, weights, means, errors, variances = rows
    rises, steps, noise = np.diff(means), -np.diff(couplings), np.hypot(errors[1:], errors[:-1])
    most = 2 * steps * np.maximum(variances[1:], variances[:-1])
    unexplained = np.maximum(np.maximum(rises - most, -rises) - 5 * noise, 0)
    jump, error = unexplained @ np.maximum(weights[1:], weights[:-1]), math.hypot(*weights * errors)
    if not (jump < WORST_JUMP and error < WORST_NOISE * max(1, abs(weights @ means) / 10)):
        raise UnsuitedError("The surrogate collapsed or changed phase as it was weakened.")
    return float(weights @ means), math.hypot(error, jump)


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
    """As in Frenkel and Ladd (1984), and as stiff as each species' displacements say.

    Medians keep a particle that has hopped from spoiling its spring. The centre of mass counts
    as uniform over V/N. The springs of a molecule that tumbles all lead to its centre.
    """
    first, bodies = samples[0], bodies_of(samples[0])
    positions = np.array([centres_of(each).positions for each in samples])
    kinds = centres_of(first).species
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
        size = np.square(molecule.shape).sum()
        ordered = np.square(usual[rows]).sum() > ORDERED * len(rows) * size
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
        own = offsets[:, frames[0].arrays["kinds"] == kind]
        own = own.reshape(len(offsets), -1, *molecule.shape.shape)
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

"""ln Z of a model, by thermodynamic integration from a reference whose own is known.

Along U_λ = (1 − λ) U₀ + λ U₁,  ln Z₁ = ln Z₀ − ∫ ⟨U₁ − U₀⟩_λ dλ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mice.dynamics.forcefield import NO_TETHERS, Springs, Tethers, force_field, time_step
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import Potential, blend, scaled, tabulate
from mice.errors import UnsuitedError
from mice.frame import Frame
from mice.particles.bodies import Molecule, bodies_of, particle_count
from mice.statistics.series import standard_error
from mice.surrogate.model import Model

REPLICAS = 4
"""Fixed, so that the result does not depend on the number of cores."""

SETTLE = 400
"""Steps at each node before it is measured."""

HEIGHT, CURVATURE = 40.0, 100.0
SOFT_CORES = {3: (0.95, 2.5126, -1.2), 2: (0.85, 1.6442, -1.34)}
"""u = HEIGHT (1 − r²/r₀²)² at unit density has βF_ex/N = f + b/N. For each dimension: r₀, f and b.
`benchmarks/soft_core.py` computes them, to 0.001."""

WORST_JUMP, WORST_NOISE = 0.015, 0.06
"""The most that a step in the integrand, and its noise, may add to the entropy."""


@dataclass(frozen=True, eq=False)
class Path:
    """From a reference U₀ to a model.

    Attributes:
        log_z: That of the reference, per particle and over the ideal mixture's.
        power: λ = x^power, with Gauss–Legendre nodes in x. With 0, λ = sin²(πx/2).
        shares: Of the steps, for each run of REPLICAS nodes from the top.
        core, springs: U₀. With neither it is the ideal gas.
        tethers: Those of the model, which stay on all the way.
        pivots: Among molecules, whether each site is the one that bears its molecule's core.
    """

    name: str
    log_z: float
    power: int
    shares: Sequence[float]
    core: float = 0.0
    springs: Springs | None = None
    tethers: Tethers = NO_TETHERS
    pivots: np.ndarray | None = None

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
            frame, both = (
                replace(frame, arrays={**frame.arrays, "species": species}),
                np.ix_(like, like),
            )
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
        return Path("soft core", log_z, 2, (0.3, 0.45, 0.25), radius)
    sizes, bodies = model.terms[0].core.diagonal(), bodies_of(start)
    best = [
        np.argmax(sizes[each.species] - np.linalg.norm(each.shape, axis=1)) for each in molecules
    ]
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

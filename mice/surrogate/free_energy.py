"""ln Z of a model, by thermodynamic integration from a system whose own is known."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mice.dynamics.forcefield import Springs, force_field, time_step
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import blend, scaled
from mice.frame import Frame
from mice.statistics.series import standard_error
from mice.surrogate.model import Model

REPLICAS = 4
"""Fixed, so that the result does not depend on the number of cores."""

SETTLE = 400
"""Steps at each node before it is measured."""

LARGEST_BOX, CUT_BOX = 2000, 1000
"""A fluid of more particles than the first is simulated with about the second."""


@dataclass(frozen=True, eq=False)
class IntegrationStage:
    """The path (1 − λ) U₀ + λ U₁, along which ln Z changes by −∫ ⟨U₁ − U₀⟩ dλ.

    Attributes:
        start: U₀: another model, springs, or None for the ideal gas.
        nodes: Of the Gauss–Legendre rule in x, which runs from 0 to 1 with λ.
    """

    start: Model | Springs | None
    end: Model
    nodes: int

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """λ at each node, from the top down, and its weight in the integral."""
        roots, weights = np.polynomial.legendre.leggauss(self.nodes)
        x, weights = (1 - roots) / 2, weights / 2
        if self.start is None:
            return x**4, 4 * x**3 * weights  # ⟨U⟩ of a core grows almost as 1/λ.
        if isinstance(self.start, Springs):
            return np.sin(np.pi * x / 2) ** 2, np.pi / 2 * np.sin(np.pi * x) * weights
        return x, weights

    @property
    def shares(self) -> list[float]:
        """Of the steps, for each run of REPLICAS nodes from the top.

        Towards the ideal gas the noise is greatest in the middle, where cores begin to overlap,
        and the last nodes weigh next to nothing.
        """
        runs = self.nodes // REPLICAS
        return [0.3, 0.64, 0.06] if self.start is None else [1 / runs] * runs

    def measure(self, dynamics: Langevin, coupling: float, steps: int) -> tuple[float, float]:
        """⟨U₁ − U₀⟩ per particle at one λ, and its error."""
        start, end = self.start, self.end.potential
        springs = start if isinstance(start, Springs) else None
        first, curvature = scaled(end, 0), 0.0
        if isinstance(start, Model):
            first, curvature = start.potential, start.curvature
        elif springs:
            curvature = float(springs.stiffness.max())
        potential = blend(first, 1 - coupling, end, coupling)
        step = time_step(potential, (1 - coupling) * curvature + coupling * self.end.curvature)
        field = force_field(
            dynamics.frame, potential, blend(first, -1, end, 1), springs, 1 - coupling
        )
        dynamics.run(field, step, SETTLE)
        series = dynamics.run(field, step, steps)
        return float(series.mean()), standard_error(series) if np.isfinite(series[-1]) else math.nan


def springs_for(samples: list[Frame], dim: int) -> Springs:
    """About the particles' usual places, as stiff as each species' displacements say.

    Medians keep a particle that has hopped from spoiling either.
    """
    positions, species = np.array([each.positions for each in samples]), samples[0].species
    sites = np.median(positions, axis=0)
    squares = ((positions - sites) ** 2).sum(-1).mean(0)
    stiffness = np.empty(len(sites))
    for kind in np.unique(species):
        stiffness[species == kind] = dim / np.median(squares[species == kind])
    return Springs(sites + (positions[0] - sites).mean(0), stiffness)


def springs_free_energy(springs: Springs, species: np.ndarray, dim: int) -> float:
    """ln Z per particle over the ideal mixture's, with the centre of mass uniform over V/N."""
    count, variances = len(species), 1 / springs.stiffness
    modes = np.log(2 * np.pi * variances).sum() - math.log(2 * np.pi * variances.sum() / count**2)
    shares = np.unique(species, return_counts=True)[1] / count
    return float(dim / 2 * modes / count - 1 + shares @ np.log(shares))


def at_unit_density(frame: Frame, dim: int) -> Frame:
    scale = np.where(np.arange(3) < dim, (len(frame) / np.linalg.det(frame.cell)) ** (1 / dim), 1)
    return frame.mapped(np.diag(scale))


def smaller_box(frame: Frame, shares: np.ndarray, dim: int) -> Frame:
    """A corner of a large frame as a periodic box of its own, with the whole's composition.

    Particles overlap across its faces, and must be eased apart.
    """
    reach = np.minimum(frame.widths, CUT_BOX ** (1 / dim)) / frame.widths
    reach[dim:] = 1
    fractions = frame.fractions % 1 / reach
    depth, kept = fractions[:, :dim].max(axis=1), []
    for kind, share in enumerate(shares):
        members = np.flatnonzero(frame.species == kind)
        kept += list(
            members[np.argsort(depth[members])[: round(share * len(frame) * reach.prod())]]
        )
    cell = frame.cell * reach[:, None]
    return replace(frame.take(kept), positions=fractions[kept] @ cell, cell=cell)

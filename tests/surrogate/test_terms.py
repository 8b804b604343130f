"""A term of one's own takes a class and the line that registers it."""

import numpy as np
import pytest
import solvable

import mice
from mice.particles.neighbours import neighbours
from mice.surrogate import terms
from mice.systems import LennardJones


class Well(terms.Term):
    """φ = Σ exp(−(r − 0.25)² / 0.02), over the pairs of any species."""

    name, size = "a well", 1

    def curve(self, r):
        x = (r - 0.25) / 0.1
        return np.exp(-(x**2) / 2) * np.array([1 + 0 * x, -x / 0.1, (x**2 - 1) / 0.01])

    def design(self, frame, centres):
        found = neighbours(frame, 1.0, centres)
        r, gradients = found.distances, np.zeros((len(centres), 3))
        _, slope, bend = self.curve(r)
        np.add.at(gradients, found.centre, -found.vectors * (slope / r)[:, None])
        return gradients[..., None], np.array([np.sum(bend + (self.dim - 1) * slope / r)])

    def table(self, weights, r):
        return terms.Table(weights[0] * self.curve(r)[:2, None, None])


def test_a_new_term_is_fitted_simulated_and_integrated():
    data = LennardJones(1.5, 0.04, 600, 100, dimension=2).sample(0).data
    settings = mice.Settings(surrogate=mice.Surrogate(triplets=False, effort=0.05, audit_steps=0))
    terms.TERMS.append(Well)
    try:
        found = mice.estimate_excess_entropy(data, method="surrogate", settings=settings)
    finally:
        terms.TERMS.remove(Well)
    assert "The surrogate has pairs and a well." in found.notes
    exact = solvable.dilute_lennard_jones(1.5, 0.04, 2)
    assert found.entropy == pytest.approx(exact, abs=3 * found.error)

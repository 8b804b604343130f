"""Each reason for which the surrogate declines, with the remedy that it names."""

from dataclasses import replace

import numpy as np
import pytest
import solvable

import mice
from mice.surrogate import estimator
from mice.surrogate.fit import fit_models

BRIEF = mice.Settings(surrogate=mice.Surrogate(effort=0.02, audit_steps=0, triplets=False))


def refused(message, data, settings=BRIEF, **options):
    with pytest.raises(ValueError, match=message):
        mice.estimate_excess_entropy(data, method="surrogate", settings=settings, **options)


def spoil(monkeypatch, factor):
    def spoilt(*arguments):
        return [replace(each, weights=factor * each.weights) for each in fit_models(*arguments)]

    monkeypatch.setattr(estimator, "fit_models", spoilt)


def test_an_open_box(liquid):
    refused(r"periodic box.*method=chain", liquid, periodic=[True, True, False])


def test_pixels(liquid):
    refused("resolution=auto", liquid, resolution=5)


@pytest.mark.parametrize(("factor", "message"), [(0.5, "kT from the data's"), (-30, "collapsed")])
def test_a_model_whose_samples_are_unlike_the_data(factor, message, liquid, monkeypatch):
    spoil(monkeypatch, factor)
    refused(rf"unlike the data.*{message}.*method=chain", liquid)


def test_order_that_only_the_audit_sees():
    """An ideal gas of triples that always lie in a line, further apart than the model looks."""
    rng = np.random.default_rng(0)
    centres, ways = 8 * rng.random((40, 170, 3)), rng.standard_normal((40, 170, 3))
    ways *= rng.uniform(0.2, 0.6, (40, 170, 1)) / np.linalg.norm(ways, axis=-1, keepdims=True)
    ends = [centres + ways * sign * rng.uniform(0.5, 1.5, (40, 170, 1)) for sign in (-1, 1)]
    data = mice.Particles(list(np.concatenate([centres, *ends], 1)), 8.0)
    settings = replace(BRIEF, surrogate=replace(BRIEF.surrogate, audit_steps=100))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(estimator, "MISMATCH", np.inf)
        patch.setattr(estimator, "WORST_AUDIT", 0.05)
        refused("A critic tells", data, settings, phase="fluid")


def test_a_solid_whose_model_is_worse_than_gaussian_displacements(monkeypatch):
    spoil(monkeypatch, 0.5)
    monkeypatch.setattr(estimator, "MISMATCH", np.inf)
    refused("Gaussian displacements", solvable.harmonic(40, 6, 1500, np.eye(3))[0])


def test_auto_leaves_particles_in_traps_to_the_chain():
    settings = mice.Settings(chain=mice.Chain(steps=8, audit_steps=0, context=8))
    found = mice.estimate_excess_entropy(solvable.trapped(40, 7)[0], settings=settings)
    assert "hardly feel each other" in found.notes[-1]

"""Each reason for which the surrogate declines, with the remedy that it names."""

from dataclasses import replace

import numpy as np
import pytest
import solvable

import mice
from mice.surrogate import estimator, search
from mice.surrogate.fit import fit_models

BRIEF = mice.Settings(surrogate=mice.Surrogate(effort=0.02, audit_steps=0, triplets=False))


def refused(message, data, settings=BRIEF, **options):
    with pytest.raises(ValueError, match=message):
        mice.estimate_excess_entropy(data, method="surrogate", settings=settings, **options)


def spoil(monkeypatch, factor):
    def spoilt(*arguments, **options):
        return [
            replace(each, weights=factor * each.weights)
            for each in fit_models(*arguments, **options)
        ]

    monkeypatch.setattr(search, "fit_models", spoilt)


def test_an_open_box(liquid):
    refused(r"periodic box.*method=chain", liquid, periodic=[True, True, False])


def test_pixels(liquid):
    refused("resolution=auto", liquid, resolution=5)


@pytest.mark.parametrize(("factor", "message"), [(0.5, "kT from the data's"), (-30, "collapsed")])
def test_a_model_whose_samples_are_unlike_the_data(factor, message, liquid, monkeypatch):
    spoil(monkeypatch, factor)
    refused(rf"unlike the data.*{message}.*method=chain", liquid, forces=False)


@pytest.mark.parametrize("log_z", [6.0, 2.5])
def test_an_entropy_above_zero_or_far_above_that_of_the_pairs(log_z, liquid, monkeypatch):
    found = estimator.SurrogateEstimator._log_z
    monkeypatch.setattr(
        estimator.SurrogateEstimator, "_log_z", lambda *given: (found(*given)[0] + log_z, 0.01, {})
    )
    refused("impossible", liquid)


def test_a_model_that_the_audit_tells_from_the_data(liquid, monkeypatch):
    spoil(monkeypatch, 0.25)
    monkeypatch.setattr(search, "MISMATCH", np.inf)
    refused(
        "A critic tells", liquid, replace(BRIEF, surrogate=replace(BRIEF.surrogate, audit_steps=60))
    )


def test_a_solid_whose_model_is_worse_than_gaussian_displacements(monkeypatch):
    spoil(monkeypatch, 0.1)
    monkeypatch.setattr(search, "MISMATCH", np.inf)
    refused("Gaussian displacements", solvable.harmonic(40, 6, 1500, np.eye(3))[0])


def test_auto_leaves_particles_in_traps_to_the_chain():
    settings = mice.Settings(chain=mice.Chain(steps=8, audit_steps=0, context=8))
    found = mice.estimate_excess_entropy(solvable.trapped(40, 7)[0], settings=settings)
    assert "hardly feel each other" in found.notes[-1]

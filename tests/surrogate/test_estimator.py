"""The whole surrogate, against closed forms and an equation of state."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
import three_body
from helpers import quick

import mice
from mice.findings import Findings
from mice.particles.checking import checked_particles
from mice.particles.frames import Frames
from mice.particles.splits import split_frames
from mice.surrogate import search
from mice.surrogate.audit import audit
from mice.surrogate.fit import fit_models
from mice.surrogate.simulation import Samples, cut_size, smaller_box
from mice.systems import HardDisks, LennardJones
from mice.training.workspace import Context, Workspace

THOL = -3.597
"""The liquid's excess entropy by the equation of state of Thol et al."""


def agrees(found, exact, most=0.04):
    return abs(found.entropy - exact) < 3 * found.error < 3 * most


def test_a_liquid_matches_its_equation_of_state_with_or_without_labels(liquid):
    labels = np.random.default_rng(0).integers(2, size=(60, 256))
    for species in (None, labels):
        found = mice.estimate_excess_entropy(
            liquid.positions, liquid.box, species=species, settings=quick()
        )
        assert (found.method, found.phase) == ("surrogate", "fluid")
        assert agrees(found, THOL)
    assert found.volume_per_particle == pytest.approx(1 / 0.85)


def test_triplets_that_add_nothing_change_nothing(liquid):
    settings = replace(quick(), surrogate=mice.Surrogate(triplets=True, effort=0.08, audit_steps=0))
    found = mice.estimate_excess_entropy(liquid, method="surrogate", settings=settings)
    assert "The surrogate has pairs and triplets." in found.notes
    assert agrees(found, THOL)


def test_a_three_body_liquid_needs_its_triplets():
    data, exact, noise = three_body.liquid()
    found = mice.estimate_excess_entropy(data.positions, data.box, settings=quick())
    assert "The surrogate has pairs and triplets." in found.notes
    assert abs(found.entropy - exact) < 3 * np.hypot(found.error, noise) < 0.15
    assert found.details["pair_entropy"] > exact + 0.4


def test_an_ideal_gas_in_a_changing_cell_has_no_excess():
    found = mice.estimate_excess_entropy(solvable.ideal_gas(40, 400)[0], settings=quick())
    assert found.method == "surrogate"
    assert agrees(found, 0, 0.01)


def test_a_dilute_gas_in_2d_matches_the_virial_series():
    data = LennardJones(1.5, 0.04, 600, 100, dimension=2).sample(0).data
    found = mice.estimate_excess_entropy(data, method="surrogate", settings=quick())
    exact = solvable.dilute_lennard_jones(1.5, 0.04, 2)
    assert agrees(found, exact, 0.01)
    assert found.details["pair_entropy"] == pytest.approx(exact, abs=0.015)


def test_a_harmonic_crystal_matches_its_modes():
    data, exact = solvable.harmonic(80, 6, stiffness=1500, strain=np.eye(3))
    found = mice.estimate_excess_entropy(
        solvable.untidy(data), method="surrogate", settings=quick()
    )
    assert found.phase == "solid"
    assert agrees(found, exact, 0.03)


def test_a_solid_goes_on_to_a_shorter_reach_when_its_model_fails(monkeypatch):
    def spoilt(data, settings, *more):
        factor = -1 if settings.cutoff > 2 else 1
        return [replace(m, weights=factor * m.weights) for m in fit_models(data, settings, *more)]

    monkeypatch.setattr(search, "fit_models", spoilt)
    data, exact = solvable.harmonic(200, 4, stiffness=1500, strain=np.eye(3))
    settings = mice.Settings(surrogate=mice.Surrogate(triplets=False, effort=0.03, audit_steps=0))
    assert agrees(
        mice.estimate_excess_entropy(data, method="surrogate", settings=settings), exact, 0.05
    )


def test_hard_spheres_are_refused_or_sent_to_the_chain():
    system = HardDisks(0.2, 11.0, 40, 3)
    data = system.sample(0).data
    with pytest.raises(ValueError, match=r"hard cores.*method=chain"):
        mice.estimate_excess_entropy(data, method="surrogate")
    found = mice.estimate_excess_entropy(data, settings=quick())
    assert (found.method, "hard cores" in found.notes[-1]) == ("chain", True)
    assert agrees(found, system.reference(), 0.05)


def test_the_audit_sees_a_wrong_model_and_passes_a_right_one(liquid):
    frames = Frames.of(checked_particles(liquid, Findings()))
    data = split_frames(replace(frames, frames=frames.frames[:30]), mice.Split(), Findings())
    rng, found = np.random.default_rng(0), []
    for blur in (0, 0.04):
        own = [replace(f, positions=rng.normal(f.positions, blur)) for f in frames.frames[32:]]
        samples = Samples([own[i::4] for i in range(4)], 0, 0, 0)
        found.append(audit(data, samples, Context(quick(), 0, Workspace(), Findings())).value)
    assert found[0] < 0.02 < 0.1 < found[1]


def test_a_cut_keeps_dilute_ions_whole():
    assert cut_size(np.array([1996, 2, 2]) / 2000, 333) == pytest.approx(1000, rel=0.03)
    assert cut_size(np.array([0.8, 0.2]), 1000) == 1000


def test_a_large_fluid_is_cut_to_a_box_of_the_same_composition():
    rng = np.random.default_rng(0)
    data = mice.Particles([30 * rng.random((27_000, 3))], 30.0, [rng.random(27_000) < 0.2])
    frames = Frames.of(checked_particles(data, Findings()))
    box = smaller_box(frames[0], frames.shares, 3)
    assert [len(box), np.linalg.det(box.cell)] == pytest.approx([1000, 1000], abs=2)
    assert box.species.mean() == pytest.approx(frames.shares[1], abs=1e-3)

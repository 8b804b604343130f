"""Forces and energies: what they gain, and those that do not belong."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
import three_body

import mice
from mice.dynamics.forcefield import particle_energies
from mice.findings import Findings
from mice.particles.checking import checked_particles
from mice.particles.frames import Frames
from mice.particles.splits import split_frames
from mice.surrogate.energies import compare_energies, noise_gap
from mice.surrogate.fit import fit_models
from mice.surrogate.forces import fault_in_forces
from mice.surrogate.terms.triplets import Triplets

BRIEF = mice.Settings(surrogate=mice.Surrogate(effort=0.02, audit_steps=0, triplets=False))


def codes(findings):
    return [each.code for each in findings]


def test_energies_measure_the_gap_of_a_model_that_lacks_a_term():
    data, exact, noise = three_body.liquid()
    settings = mice.Settings(surrogate=mice.Surrogate(effort=0.08, audit_steps=0))
    found = mice.estimate_excess_entropy(data, settings=settings)
    assert {"forces", "energies"} <= set(codes(found.notes))
    assert abs(found.entropy - exact) < 2 * np.hypot(found.error, noise) < 0.08
    assert found.details["forces"]["beta"] == pytest.approx(1, abs=0.03)
    assert found.details["bound"] >= found.entropy + found.details["gap"]


@pytest.fixture(scope="module")
def judged(liquid):
    """What is wrong with the liquid's forces and energies, once they are changed."""
    frames = Frames.of(checked_particles(liquid, Findings()))
    settings = mice.Surrogate(triplets=False)
    (model,) = fit_models(split_frames(frames, mice.Split(), Findings()), settings)

    def judge(**changes):
        changed = Frames.of(checked_particles(replace(liquid, **changes), Findings()))
        return fault_in_forces(changed, model), compare_energies(
            changed, model, frames[0], 0.0, 1.1
        )

    return judge


def test_a_known_gap_is_found(judged, liquid):
    """Energy that the positions do not explain, of a variance 2 × 0.05 N (kT)²."""
    extra = np.random.default_rng(0).standard_normal(60)
    extra *= 0.75 * np.sqrt(0.1 * 256) / extra.std()
    plain, spoilt = (judged(energies=liquid.energies + k * extra)[1] for k in (0, 1))
    assert plain.gap < 0.01
    assert spoilt.gap == pytest.approx(0.05 + plain.gap, abs=2 * spoilt.error)


@pytest.mark.parametrize(
    ("change", "of_forces", "of_energies"),
    [
        (lambda x, rng: x, None, None),
        (lambda x, rng: 0 * x, "all zero", "never change"),
        (lambda x, rng: -x, "wrong sign", "wrong sign"),
        (lambda x, rng: np.roll(x, 1, 0), "earlier or later", "earlier or later"),
        (lambda x, rng: np.roll(x, 17, 0), "nothing to do", "hardly follow"),
        (lambda x, rng: rng.permutation(x, axis=min(1, x.ndim - 1)), "nothing to do", "hardly"),
        (lambda x, rng: np.r_[x[:30], x[:30]], "some frames|nothing to do", "hardly follow"),
        # A thermostat's kicks are only noise, and a kinetic energy is not potential.
        (lambda x, rng: rng.normal(x, 1.3 * x.std()), None, "total and not potential"),
    ],
)
def test_what_does_not_belong_is_found_out(change, of_forces, of_energies, judged, liquid):
    rng = np.random.default_rng(0)
    stored = {key: change(np.array(getattr(liquid, key)), rng) for key in ("forces", "energies")}
    fault, compared = judged(**stored)
    for found, expected in ((fault, of_forces), (compared.fault, of_energies)):
        assert any(each in found for each in expected.split("|")) if expected else found is None


def test_the_jackknife_finds_the_gap_that_noisy_forces_leave(liquid):
    """The true energies measure the same gap another way."""
    frames, gaps = Frames.of(checked_particles(liquid, Findings())), []
    for seed in range(4):
        forces = np.random.default_rng(seed).normal(liquid.forces, 12 * np.std(liquid.forces))
        noisy = Frames.of(checked_particles(replace(liquid, forces=forces), Findings()))
        data = split_frames(noisy, mice.Split(), Findings())
        (model,) = fit_models(data, mice.Surrogate(triplets=False), forces=True)
        own = [particle_energies(model.potential, f, np.arange(256)).sum() for f in frames]
        unexplained = np.var(own) * (1 - np.corrcoef(own, liquid.energies)[0, 1] ** 2)
        gaps.append([noise_gap(model, list(frames)), unexplained / 2 / 256])
    found, true = np.mean(gaps, axis=0)
    assert true > 0.02
    assert found == pytest.approx(true, rel=0.5)


def test_what_is_dropped_draws_a_warning_and_changes_nothing(liquid):
    wrong = {"forces": -np.array(liquid.forces), "energies": np.full(60, -7.0)}
    found, bare = (
        mice.estimate_excess_entropy(liquid, settings=BRIEF, **each)
        for each in (wrong, {"forces": False, "energies": False})
    )
    assert set(codes(found.warnings)) - set(codes(bare.warnings)) == {
        "forces_dropped",
        "energies_dropped",
    }
    assert found.entropy == bare.entropy


def test_triplets_are_not_fitted_to_forces_that_pairs_explain(liquid, monkeypatch):
    monkeypatch.setattr(Triplets, "design", None)
    surrogate = mice.Surrogate(effort=0.02, audit_steps=0)
    found = mice.estimate_excess_entropy(liquid, settings=mice.Settings(surrogate=surrogate))
    assert found.details["forces"]["correlation"] > 0.999


def test_no_units_change_anything(liquid):
    scaled = {
        "forces": 8.2e-9 * np.array(liquid.forces, float),
        "energies": 4e4 * np.array(liquid.energies),
    }
    first, second = (
        mice.estimate_excess_entropy(liquid, settings=BRIEF, **each) for each in ({}, scaled)
    )
    assert (first.entropy, first.error) == pytest.approx((second.entropy, second.error), abs=1e-9)


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"forces": np.zeros((60, 256, 2))}, "shape of the positions"),
        ({"forces": np.full((60, 256, 3), np.nan)}, "frame 0 hold NaN"),
        ({"energies": np.zeros(59)}, "each of the 60 frames"),
        ({"energies": np.r_[np.zeros(59), np.inf]}, "frame 59"),
    ],
)
def test_bad_ones_are_an_error(stored, message, liquid):
    with pytest.raises(ValueError, match=message):
        mice.estimate_excess_entropy(liquid, **stored)


@pytest.mark.parametrize("cells", [4, 8])
def test_small_and_large_crystals_have_one_bulk_entropy(cells):
    """By the model's force constants, and by the longest waves. A box of 64,000 is the bulk."""
    data, exact = solvable.harmonic(2400 // cells**2, cells, 1500, np.eye(3))
    found = mice.estimate_excess_entropy(data, method="surrogate", settings=BRIEF)
    bulk = solvable.harmonic(1, 40, 1500, np.eye(3))[1]
    assert found.bulk_entropy - found.entropy == pytest.approx(bulk - exact, abs=0.9 / cells**3)
    assert exact - bulk > 9 / cells**3

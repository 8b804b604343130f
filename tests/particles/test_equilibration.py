"""Runs that start unlike they go on, and boxes that are not evenly filled."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import mice
from mice.findings import Findings
from mice.particles.checking import checked_particles
from mice.particles.frames import Frames
from mice.particles.splits import settling_time, unsettled_share
from mice.systems import LennardJones

BRIEF = mice.Settings(surrogate=mice.Surrogate(effort=0.05, audit_steps=0))


def codes(found):
    return [each.code for each in found.warnings]


@given(st.integers(0, 999), st.sampled_from([0, 0.8]), st.integers(1, 60))
def test_a_settled_series_is_kept_and_a_start_apart_is_not(seed, carry, start):
    series = lfilter(
        [np.sqrt(1 - carry**2)], [1, -carry], np.random.default_rng(seed).standard_normal(300)
    )
    assert settling_time(series) == 0
    series[:start] += 15
    assert start <= settling_time(series) < start + 90


@pytest.mark.parametrize(("hot", "count"), [(0.95, 12), (1.5, 6)])
def test_a_warm_start_is_left_out(hot, count, liquid):
    start = LennardJones(hot, 0.85, 256, count).sample(1).data.positions
    found = mice.estimate_excess_entropy(
        [*start, *liquid.positions[count:]], liquid.box, settings=BRIEF
    )
    assert codes(found)[0] == "unequilibrated"
    assert "misfit" not in codes(found)
    assert abs(found.entropy + 3.597) < 3 * found.error < 0.12


def test_the_perfect_lattice_of_step_zero_is_no_rounding():
    data, exact = solvable.harmonic(60, 6, 1500, np.eye(3))
    perfect = solvable.lattice(6, (1 - np.eye(3)) / np.sqrt(2))[1]
    found = mice.estimate_excess_entropy([perfect, *data.positions], data.box, settings=BRIEF)
    assert codes(found) == ["unequilibrated"]
    assert abs(found.entropy - exact) < 3 * found.error < 0.1


def test_the_perfect_lattice_is_left_out_of_a_short_run_too():
    data = solvable.harmonic(7, 6, 1500, np.eye(3))[0]
    perfect = solvable.lattice(6, (1 - np.eye(3)) / np.sqrt(2))[1]
    for positions, share in (([perfect, *data.positions], 1 / 8), (data.positions, 0)):
        checked = checked_particles(replace(data, positions=positions), Findings())
        assert unsettled_share(Frames.of(checked)) == share


def test_a_crystal_slab_in_vacuum_draws_a_warning():
    data = solvable.trapped(20, 6)[0]
    settings = mice.Settings(chain=mice.Chain(steps=8, audit_steps=0, context=8))
    for height, warns in ((12, True), (6, False)):
        slab = replace(data, box=np.diag([6.0, 6, height]))
        found = mice.estimate_excess_entropy(slab, method="chain", settings=settings)
        assert ("uneven" in codes(found)) == warns

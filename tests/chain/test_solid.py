import numpy as np
import pytest
import solvable
from helpers import quick

import mice
from mice.chain.solid.stream import find_templates
from mice.frame import Frame

FCC = [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]
HCP = [[0, 0, 0], [0.5, 0.5, 0], [0.5, 5 / 6, 0.5], [0, 1 / 3, 0.5]]


@pytest.mark.parametrize(
    ("basis", "sides", "classes", "turns"),
    [
        (FCC, [1, 1, 1], 1, 48),
        ([*FCC, *np.add(FCC, 0.25)], [1, 1, 1], 2, 24),
        (HCP, [1, 3**0.5, 1.6], 2, 12),
    ],
    ids=["fcc", "diamond", "hcp"],
)
def test_a_lattices_classes_and_point_group_are_found(basis, sides, classes, turns):
    fractions = (np.indices((4, 4, 4)).reshape(3, -1).T[:, None] + basis).reshape(-1, 3) / 4
    cell = np.diag(sides) * (len(fractions) / np.prod(sides)) ** (1 / 3)
    positions = np.random.default_rng(0).normal(fractions @ cell, 0.008)
    found = find_templates(
        Frame(positions, cell, None, np.ones(3, bool), {"species": np.zeros(len(positions), int)}),
        3,
        16,
    )
    assert [len(each.turns) for each in found] == [turns] * classes
    pairs = {
        (site, other)
        for each in found
        for site, row in zip(each.sites, each.context[:, 0], strict=True)
        for other in row
        if other >= 0
    }
    assert not pairs & {pair[::-1] for pair in pairs}


def test_a_harmonic_crystal_matches_its_modes():
    data, exact = solvable.harmonic(60, 9)
    found = mice.estimate_excess_entropy(data, method="chain", settings=quick())
    assert abs(found.entropy - exact) < 3 * found.error < 0.06
    assert found.details["independent_sites"] > exact + 0.2


def test_auto_turns_to_the_chain_for_particles_in_traps():
    data, exact = solvable.trapped(60, 8)
    found = mice.estimate_excess_entropy(solvable.untidy(data), settings=quick())
    assert (found.method, found.phase) == ("chain", "solid")
    assert "The chain gives the result instead" in found.notes[-1]
    assert abs(found.entropy - exact) < 3 * found.error < 0.06


def test_traps_that_form_no_lattice(liquid):
    moves = 0.05 * np.random.default_rng(0).standard_normal((80, 256, 3))
    found = mice.estimate_excess_entropy(
        liquid.positions[0] + moves, liquid.box, method="chain", settings=quick()
    )
    exact = solvable.excess(np.full(3 * 255, 0.05**2), liquid.cells[0], np.zeros(256, int))
    assert abs(found.entropy - exact) < 3 * found.error < 0.12


@pytest.mark.parametrize(("rate", "learns"), [(0.01, True), (1e-12, False)])
def test_the_network_learns_what_no_gaussian_can(rate, learns):
    """Each particle sits in one of two wells, which a Gaussian would overrate by 0.75."""
    rng, sites = np.random.default_rng(0), np.indices((7, 7, 7)).reshape(3, -1).T
    moves = 0.02 * rng.standard_normal((60, len(sites), 3))
    moves[..., 0] += rng.choice([-0.08, 0.08], moves.shape[:2])
    chain = mice.Chain(steps=300 if learns else 8, learning_rate=rate, audit_steps=0, context=8)
    settings = mice.Settings(chain=chain)
    found = mice.estimate_excess_entropy(sites + moves, 7, method="chain", settings=settings)
    exact = 1.5 * np.log(2 * np.pi * np.e * 0.02**2) + np.log(2) - 1
    assert found.details["independent_sites"] > exact + 0.6
    assert (abs(found.entropy - exact) < 0.33) == learns

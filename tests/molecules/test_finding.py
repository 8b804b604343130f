"""Which atoms are molecules, of what shape, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
from hypothesis import given, settings
from hypothesis import strategies as st
from solvable_molecules import WATER, gas, shuffled, turned

import mice
from mice.findings import Findings
from mice.molecules.rigid import as_molecules
from mice.particles.checking import checked_particles
from mice.particles.frames import Frames

CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * 0.63
RING = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(6) * np.pi / 3])
SHAPES = {
    "water": (WATER, [0, 1, 1], 2, 2),
    "tip4p": ([*WATER, [0, 0.15, 0]], [0, 1, 1, 2], 2, 3),
    "nitrogen": ([[0, 0, 0], [1.1, 0, 0]], [0, 0], 2, 1),
    "carbon monoxide": ([[0, 0, 0], [1.1, 0, 0]], [0, 1], 1, 2),
    "methane": ([[0, 0, 0], *CORNERS], [0, 1, 1, 1, 1], 12, 2),
    "benzene": ([*1.4 * RING, *2.5 * RING], [0] * 6 + [1] * 6, 12, 2),
}


def found(data, findings=None):
    findings = findings or Findings()
    return as_molecules(Frames.of(checked_particles(data, findings)), True, findings)


@pytest.mark.parametrize("name", SHAPES)
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_shapes_are_found_in_any_order_and_across_faces(name, seed):
    shape, species, symmetry, types = SHAPES[name]
    frames = found(shuffled(gas(shape, species, 40, 8, 14.0, seed=seed), seed))
    (molecule,) = frames.molecules
    assert (molecule.symmetry, frames.kinds, molecule.flexes) == (symmetry, types, False)
    lengths = [
        np.sort(np.linalg.norm(each[:, None] - each, axis=-1), axis=None)
        for each in (molecule.shape * frames.spacing, np.array(shape))
    ]
    np.testing.assert_allclose(*lengths, atol=1e-6)
    assert frames.spacing**3 == pytest.approx(14**3 / 40)


def joined(*parts):
    positions = [np.concatenate(each) for each in zip(*(p.positions for p in parts), strict=True)]
    species = np.concatenate([part.species[0] for part in parts])
    return mice.Particles(positions, parts[0].box, [species] * len(positions))


def test_a_mixture_with_free_ions_and_mirror_images():
    chiral = CORNERS
    hands = [gas(chiral * [1, 1, sign], [3, 4, 5, 6], 20, seed=2 + sign) for sign in (-1, 1)]
    findings = Findings()
    frames = found(
        joined(gas(WATER, [0, 1, 1], 50), gas([[0, 0, 0]], [2], 10, seed=5), *hands), findings
    )
    assert sorted(frames.centres.shares) == pytest.approx([0.1, 0.2, 0.2, 0.5])
    assert "two shapes" in findings.warnings[0]


def test_a_linear_molecule_that_bends_stays_linear():
    data = gas([[0, 0, 0], [1.16, 0, 0], [-1.16, 0, 0]], [0, 1, 1])
    noisy = np.random.default_rng(0).normal(data.positions, 0.025)
    (molecule,) = found(replace(data, positions=list(noisy))).molecules
    assert molecule.flexes
    assert not molecule.shape[:, 1:].any()


@pytest.mark.parametrize(("spread", "decimals", "flexes"), [(0, 2, False), (0.006, 4, True)])
def test_a_stiff_bond_is_told_from_a_rounded_one(spread, decimals, flexes):
    rng = np.random.default_rng(0)
    bonds = turned([[0, 0, 0], [1.1, 0, 0]], (20, 80), rng) * rng.normal(1, spread, (20, 80, 1, 1))
    positions = np.round(20 * rng.random((20, 80, 1, 3)) + bonds, decimals).reshape(20, -1, 3)
    assert found(mice.Particles(list(positions), 20.0)).molecules[0].flexes == flexes


def test_atoms_are_not_taken_for_molecules(liquid):
    brief = liquid.positions[0] + 0.01 * np.random.default_rng(0).standard_normal(
        (30, 256, 3)
    ).cumsum(0)
    for data in (liquid, mice.Particles(list(brief), liquid.box), solvable.harmonic(30, 5)[0]):
        assert not found(data).molecules


def chains(beads, stiff):
    """Twenty chains of unit bonds, with free joints or with fixed angles and free dihedrals."""
    rng = np.random.default_rng(0)
    steps = turned([[1, 0, 0]], (20, 20, beads), rng)[..., 0, :]
    for k in range(1, beads if stiff else 0):
        across = np.cross(steps[:, :, k - 1], steps[:, :, k])
        steps[:, :, k] = (
            steps[:, :, k - 1] / 3 + 0.943 * across / np.linalg.norm(across, axis=-1)[..., None]
        )
    return mice.Particles(
        list((15 * rng.random((20, 20, 1, 3)) + steps.cumsum(2)).reshape(20, -1, 3)), 15.0
    )


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("beads", "stiff", "cause"), [(4, True, "rotatable bond"), (30, False, "Polymers, proteins")]
)
def test_floppy_molecules_are_refused(beads, stiff, cause, named):
    labels = np.arange(20 * beads) // beads if named else "auto"
    with pytest.raises(ValueError, match=cause):
        mice.estimate_excess_entropy(chains(beads, stiff), molecules=labels)


@pytest.mark.parametrize("named", [False, True])
def test_bonds_that_break_are_refused(named):
    data = gas(WATER, [0, 1, 1])
    positions = np.array(data.positions)
    positions[20:, [1, 4]] = positions[20:, [4, 1]]  # Two molecules trade a hydrogen.
    labels = np.arange(450) // 3 if named else "auto"
    with pytest.raises(ValueError, match=r"[Bb]onds.* break"):
        mice.estimate_excess_entropy(replace(data, positions=list(positions)), molecules=labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "chain"}, "method=surrogate"),
        ({"molecules": False}, "bonded"),
        ({"molecules": [1, 2, 3]}, "one label for each"),
    ],
)
def test_what_cannot_take_molecules_says_so(options, message):
    with pytest.raises(ValueError, match=message):
        mice.estimate_excess_entropy(gas(WATER, [0, 1, 1]), **options)

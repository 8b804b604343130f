"""What is found, warned of and refused before any estimator starts."""

from dataclasses import replace

import numpy as np
import pytest
import solvable
from scipy.spatial.transform import Rotation

import mice
from mice.findings import Findings
from mice.particles.checking import checked_particles
from mice.particles.frames import Frames
from mice.particles.neighbours import neighbours
from mice.particles.phase import find_phase
from mice.particles.structure import check_rounding, has_hard_cores, refuse_bonds
from mice.systems import HardDisks

CRYSTAL = solvable.trapped(24, 6)[0]
SOLID, KINDS = np.array(CRYSTAL.positions), CRYSTAL.species[0]
GAS = 6 * np.random.default_rng(1).random(SOLID.shape)


def framed(data, findings=None):
    data = data if isinstance(data, mice.Particles) else mice.Particles(list(data), 6.0)
    return Frames.of(checked_particles(data, findings or Findings()))


def examined(data, phase="auto"):
    findings = Findings()
    return (
        find_phase(framed(data), phase, findings),
        " ".join(findings.notes),
        " ".join(findings.warnings),
    )


def test_no_unit_rotation_or_order_changes_the_distances(liquid):
    turn = 3.4e-10 * Rotation.random(random_state=0).as_matrix() * [1, 1, -1]
    other = solvable.untidy(
        mice.Particles([f @ turn for f in liquid.positions], liquid.cells @ turn)
    )
    first, second = (
        np.sort(neighbours(framed(each)[3], 1.5).distances) for each in (liquid, other)
    )
    np.testing.assert_allclose(first, second, atol=1e-5)


@pytest.mark.parametrize("data", [CRYSTAL, solvable.untidy(CRYSTAL)], ids=["tidy", "untidy"])
def test_a_crystals_displacements_are_found(data):
    lattice, notes, warnings = examined(data)
    assert ("a solid, crystalline" in notes, "other arrangements" in notes, warnings) == (
        True,
        True,
        "",
    )
    widths = [lattice.displacements[:, lattice.sites.species == kind].std() for kind in (0, 1)]
    np.testing.assert_allclose(widths, np.array([0.06, 0.09]) * np.sqrt(23 / 24), rtol=0.04)


def test_a_glass_is_a_solid_and_a_liquid_that_is_watched_briefly_is_not(liquid):
    noise = np.random.default_rng(0).standard_normal((24, *liquid.positions[0].shape))
    for moves, phase in (
        (0.06 * noise, "no crystalline order"),
        (0.012 * noise.cumsum(0), "fluid"),
    ):
        assert phase in examined(mice.Particles(list(liquid.positions[0] + moves), liquid.box))[1]
    assert examined(liquid)[1:] == examined(GAS)[1:] == ("Phase: a fluid.", "")


def test_a_vacancy_is_handled_and_a_hop_into_it_is_named():
    lattice, _, warnings = examined(SOLID[:, 1:])
    assert (len(lattice.sites), warnings) == (215, "")
    hopped = SOLID[:, 1:].copy()
    hopped[4:, 0], hopped[8:, 1] = SOLID[4:, 0], SOLID[8:, 1]
    assert "Particles hop" in examined(hopped)[2]


@pytest.mark.parametrize(
    ("data", "phase", "message"),
    [
        (np.concatenate([SOLID[:12], GAS[12:]]), "auto", "melts or freezes"),
        (
            replace(CRYSTAL, positions=list(np.where(KINDS[:, None], GAS, SOLID))),
            "auto",
            "superionic",
        ),
        (GAS, "solid", "do not stay"),
    ],
)
def test_what_is_neither_phase_is_refused(data, phase, message):
    with pytest.raises(ValueError, match=message):
        examined(data, phase)


def test_slabs_and_demixing_draw_a_warning():
    demixed = mice.Particles(list(GAS), 6.0, list(GAS[..., 0] > 3))
    assert all("evenly" in examined(each)[2] for each in (GAS * [1, 1, 0.6], demixed))
    assert "long-range order" in examined(SOLID, "fluid")[2]


@pytest.mark.parametrize("stretch", [0, 0.03])
def test_bonds_that_cannot_be_followed_are_refused_and_free_atoms_are_not(stretch, liquid):
    rng = np.random.default_rng(0)
    bonds = rng.standard_normal(GAS.shape)
    bonds *= (
        rng.normal(0.25, stretch / 4, (*GAS.shape[:2], 1))
        / np.linalg.norm(bonds, axis=-1)[..., None]
    )
    untracked = solvable.untidy(
        mice.Particles(list(np.concatenate([GAS, GAS + bonds], 1)), np.full(3, 6.0))
    )
    with pytest.raises(ValueError, match=r"bonded.*change order"):
        mice.estimate_excess_entropy(untracked)
    refuse_bonds(framed(liquid))


@pytest.mark.parametrize(("decimals", "warns"), [(1, True), (2, False)])
def test_coarse_rounding_draws_a_warning(decimals, warns, liquid):
    findings = Findings()
    check_rounding(replace(liquid, positions=list(np.round(liquid.positions, decimals))), findings)
    assert bool(findings.warnings) == warns


def test_hard_cores_are_told_from_steep_ones(liquid):
    assert has_hard_cores(framed(HardDisks(0.3, 8.0, 20, 3).sample(0).data))
    assert not any(has_hard_cores(framed(each)) for each in (liquid, GAS, SOLID))

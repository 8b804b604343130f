import numpy as np
import pytest

from mice.systems import HardDisks, LennardJones


@pytest.mark.parametrize(
    "system",
    [
        LennardJones(1.0, 1.2, 400, 8, mixture="kob_andersen"),
        LennardJones(0.4, 0.95, 300, 8, 2, start="crystal"),
    ],
    ids=["mixture", "crystal"],
)
def test_the_frames_have_their_temperature_and_density(system):
    """⟨|∇U|²⟩ = T ⟨∇²U⟩, with the potential written out again."""
    data, squares, laplacians = system.sample(0).data, 0.0, 0.0
    pair = np.ix_(data.species[0], data.species[0])
    epsilon, sigma = np.array([[1, 1.5], [1.5, 0.5]])[pair], np.array([[1, 0.8], [0.8, 0.88]])[pair]
    for frame, forces, energy in zip(data.positions, data.forces, data.energies, strict=True):
        apart = (frame[:, None] - frame + data.box / 2) % data.box - data.box / 2
        r = np.linalg.norm(apart, axis=-1) + 9 * np.eye(len(frame))
        x, within = (sigma / r) ** 6, 4 * epsilon * (r < 2.8 * sigma) / r**2
        pushes = np.einsum("ij,ijk->ik", within * (12 * x**2 - 6 * x), apart)
        np.testing.assert_allclose(forces, pushes, atol=0.03)  # A pair may straddle the cut-off.
        shifted = x**2 - x - 2.8**-12 + 2.8**-6
        assert energy == pytest.approx(np.sum(within * r**2 * shifted) / 2, rel=1e-5)
        squares += np.square(pushes).sum()
        laplacians += np.sum(
            within * (12 * (14 - system.dimension) * x**2 - 6 * (8 - system.dimension) * x)
        )
    assert squares / laplacians == pytest.approx(system.temperature, rel=0.1)
    assert len(frame) / data.box.prod() == pytest.approx(system.density)
    assert data.species[0].mean() == (0.2 if system.mixture != "none" else 0)


@pytest.mark.parametrize(("fraction", "box"), [(0.45, 14.0), (0.4, 11.0), (0.44, 7.0)])
def test_spheres_that_start_in_contact_round_the_box_still_melt(fraction, box):
    from mice.systems.particles.hard_disks import _HardChain

    chain = _HardChain(HardDisks(fraction, box, 1, 3), np.random.default_rng(0))
    start = chain.snapshot()
    chain.advance(30)
    assert np.mean(np.any(chain.snapshot() != start, axis=1)) > 0.95

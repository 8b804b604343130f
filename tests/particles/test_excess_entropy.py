from dataclasses import replace

import ase
import numpy as np
import pytest
from helpers import quick
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

import mice
from mice.lattice.raster import poisson_entropy, rasterise
from mice.systems import HardDisks

BRIEF = mice.Chain(steps=60, audit_steps=0, noise=3e-3)


def gas(frames=40, count=600, dim=2, side=24.0):
    return side * np.random.default_rng(0).random((frames, count, dim)), [side] * dim


@given(st.floats(0.5, 12), st.integers(0, 99))
def test_a_raster_keeps_every_particle_of_every_species(resolution, seed):
    rng, box = np.random.default_rng(seed), np.array([10.0, 7.0])
    frame, species = box * rng.random((60, 2)), rng.integers(2, size=60)
    images, occupancy = rasterise(mice.Particles([frame], box, [species]), resolution)
    for kind in (0, 1):
        expected = np.histogramdd(frame[species == kind], images.shape[1:], [(0, 10), (0, 7)])[0]
        np.testing.assert_array_equal(np.array(occupancy)[images[0], kind], expected)


@pytest.mark.parametrize("mean", [0.006, 0.5, 7])
def test_the_entropy_of_an_ideal_pixel(mean):
    assert poisson_entropy(mean) == pytest.approx(poisson(mean).entropy())


@pytest.mark.parametrize(("method", "dim"), [("ladder", 2), ("chain", 2), ("chain", 3)])
def test_an_ideal_gas_has_no_excess(method, dim):
    found = mice.estimate_excess_entropy(
        *gas(150, dim=dim), method=method, settings=replace(quick(largest=128), chain=BRIEF)
    )
    assert abs(found.entropy) < 0.02
    assert (found.resolution is None) == (method == "chain")


def test_an_ideal_mixture_on_coarse_pixels_has_no_excess_but_a_warning():
    species = np.random.default_rng(1).integers(2, size=(40, 600))
    found = mice.estimate_excess_entropy(
        *gas(), species=species, resolution=2, settings=quick(largest=8)
    )
    assert abs(found.entropy) < 0.02
    assert any("share a pixel" in text for text in found.warnings)


def test_hard_disks_approach_their_equation_of_state_from_above():
    system = HardDisks(packing_fraction=0.3, box=32.0, snapshots=100)
    data, exact = system.sample(0).data, system.reference()
    options = {"symmetries": data.symmetries, "settings": quick(largest=256)}
    chain = mice.estimate_excess_entropy(data.positions, data.box, method="chain", **options)
    ladder = mice.estimate_excess_entropy(data.positions, data.box, resolution=5, **options)
    assert exact - 3 * chain.error < chain.entropy < 0.92 * exact
    assert chain.entropy < ladder.entropy < 0.65 * exact
    assert chain.entropy_per_volume == pytest.approx(chain.entropy * 0.3 * 4 / np.pi, rel=0.01)


@pytest.mark.parametrize(
    ("positions", "box", "options", "message"),
    [
        (gas()[0][0], [24, 24], {}, "frames, particles, dim"),
        (gas()[0], [24, -1], {}, "positive side"),
        (gas()[0] * np.nan, [24, 24], {}, "NaN"),
        (gas()[0][:1, :20], [24, 24], {}, "Too little"),
        (*gas(), {"resolution": 0}, "resolution"),
        (*gas(), {"resolution": 1e4}, "pixels"),
        (gas()[0], [12, 12], {"periodic": False}, "outside"),
        (*gas(dim=3), {"method": "ladder"}, "method=chain"),
        (gas()[0], None, {}, "Give box"),
        (gas()[0], np.full((40, 2), 24), {}, "cell for each frame"),
        (gas()[0], np.ones((2, 2)), {}, "flat"),
        (*gas(), {"phase": "gas"}, "fluid, solid"),
    ],
)
def test_bad_input_is_refused(positions, box, options, message):
    with pytest.raises(ValueError, match=message):
        mice.estimate_excess_entropy(positions, box, **options)


def test_a_crystal_draws_a_warning_and_a_gas_does_not():
    lattice = np.indices((12, 12)).reshape(2, -1).T
    crystal = lattice + 0.05 * np.random.default_rng(0).standard_normal((20, 144, 2))
    for positions, box, ordered in ((crystal, [12, 12], True), (*gas(), False)):
        found = mice.estimate_excess_entropy(positions, box, method="naive")
        assert any("long-range order" in text for text in found.warnings) == ordered


def test_pixels_pool_a_files_species_and_say_so():
    frames, box = gas()
    found = mice.estimate_excess_entropy(
        mice.Particles(frames, box, np.arange(600) % 2), method="naive"
    )
    assert found.entropy == mice.estimate_excess_entropy(frames, box, method="naive").entropy
    assert all(
        text in " ".join(found.notes) for text in ("pooled", "hide order", "method=surrogate")
    )


def test_ase_atoms_bring_their_cells_and_species():
    frames, box = gas(20, 100, 3)
    atoms = [ase.Atoms("Ar60Kr40", frame, cell=box, pbc=True) for frame in frames]
    found = mice.estimate_excess_entropy(atoms, method="chain", settings=mice.Settings(chain=BRIEF))
    assert found.details["composition"] == {"Ar": 0.6, "Kr": 0.4}
    assert found.volume_per_particle == pytest.approx(24**3 / 100)

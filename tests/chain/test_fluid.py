from dataclasses import replace

import numpy as np
import pytest
from helpers import quick

import mice
from mice.systems import HardDisks


def test_species_are_told_apart_in_a_tilted_cell():
    """Two independent fluids in one box have the excess of either alone."""
    system = HardDisks(0.3, 24.0, 120)
    frames = np.array(system.sample(0).data.positions)
    both, species = (
        np.concatenate([frames[:60], frames[60:]], 1),
        np.repeat([0, 1], frames.shape[1]),
    )
    cell = np.array([[24.0, 0], [24, 24]])  # The same torus.
    apart = mice.estimate_excess_entropy(both, cell, species=species, settings=quick())
    assert apart.method == "chain"
    assert abs(apart.entropy - system.reference()) < 3 * apart.error < 0.12
    pooled = mice.estimate_excess_entropy(both, cell, method="chain", settings=quick())
    assert pooled.entropy > 0.5 * system.reference()


@pytest.mark.parametrize(("rate", "learns"), [(0.005, True), (1e-12, False)])
def test_the_network_learns_an_attraction_that_no_core_shows(rate, learns):
    """Each A has a B at a Gaussian offset, far shorter than the distance to any other."""
    rng, width = np.random.default_rng(0), 0.06
    first = 20 * rng.random((40, 400, 2))
    both = np.concatenate([first, rng.normal(first, width)], 1)
    chain = mice.Chain(steps=120, learning_rate=rate, audit_steps=0, noise=3e-3)
    options = {"method": "chain", "phase": "fluid", "settings": mice.Settings(chain=chain)}
    found = mice.estimate_excess_entropy(both, 20, species=np.arange(800) // 400, **options)
    exact = (np.log(2 * np.pi * np.e * width**2) - 1) / 2
    # It is −1.89, and the network that learns nothing finds about none of it.
    assert (abs(found.entropy - exact) < 3 * found.error < 0.5) == learns


def test_open_edges_and_few_frames_leave_an_ideal_gas_ideal():
    frames = 16 * np.random.default_rng(0).random((4, 4000, 3))
    settings = replace(quick(), chain=mice.Chain(steps=60, audit_steps=0, noise=3e-3))
    found = mice.estimate_excess_entropy(
        frames, 16, periodic=[True, True, False], settings=settings
    )
    assert "periodic" in found.notes[-1]
    assert abs(found.entropy) < 3 * found.error < 0.15

"""Small periodic boxes whose sides no doubling reaches."""

import math

import known
import numpy as np
import pytest
import torch
from helpers import prepared, quick
from ladder.test_composition import free_field
from released.extension.faces import FaceCritic

import mice
from mice.api import estimate
from mice.ladder.climb import Climb, read_climb
from mice.ladder.composition import compose
from mice.ladder.crops import CropDataModule
from mice.ladder.extrapolation import information_weights
from mice.ladder.levels import halvings
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Box
from mice.statistics.measurement import Measurement
from mice.systems import Ising
from mice.training.workspace import Workspace


class Kept(Workspace, dict):
    load, save = dict.get, dict.__setitem__


def exact_climb(shape, mass):
    entropy, exact = free_field(shape, mass, (1,) * len(shape))
    box = Box(shape, (True,) * len(shape))
    rungs = [
        (e, Measurement(entropy(e.block) + entropy(e.other) - entropy(e.pair), [0.0], "counted"))
        for e in halvings(shape, box.periodic)
    ]
    return Climb(box, 1.0, Measurement(entropy([1] * len(shape)), [0.0], "counted"), rungs), exact


@pytest.mark.parametrize("shape", [(43,), (10, 10), (9, 9), (7, 22), (1, 5, 11), (3, 5, 6)])
def test_the_halvings_sum_to_the_spectral_entropy(shape):
    climb, exact = exact_climb(shape, 0.2)
    found = compose(climb)
    assert found.entropy == pytest.approx(exact, abs=1e-10)
    assert found.levels[-1].entropy == pytest.approx(exact, abs=1e-10)
    assert len({level.name for level in climb.levels}) == len(climb.levels)
    assert len({row.shape for row in found.levels}) == len(found.levels)


def test_the_levels_below_predict_the_bulk_and_the_next_information():
    climb, exact = exact_climb((19, 21), 1.0)
    assert compose(climb).bulk_entropy == pytest.approx(exact, abs=1e-4)
    for count in range(len(climb.rungs) - 3, len(climb.rungs)):
        below, (level, measured) = climb.first(count), climb.rungs[count]
        assert compose(below).entropy == pytest.approx(exact, abs=1e-4)
        predicted = below.value(information_weights(below.levels, level))
        assert predicted == pytest.approx(measured.value, rel=0.01)


def test_the_thinner_block_repeats_its_last_layer():
    values = np.broadcast_to(np.arange(7), (100, 7))
    lattice = DeviceLattice(prepared(values, periodic=True)[0], torch.device("cpu"))
    batch = CropDataModule(lattice, halvings((7,), (True,))[-1]).draw("train", 8, 0)
    first = batch["left"][:, :1].long()
    assert ((batch["left"] - first) % 7 == torch.tensor([0, 6, 5, 4])).all()
    assert ((batch["right"] - first) % 7 == torch.tensor([1, 2, 3, 3])).all()


def test_a_torus_of_odd_side_matches_kaufman_and_is_read_back():
    system, kept = Ising(temperature=2.6, size=5, snapshots=20000), Kept()
    found = estimate(system.sample(0).data, "ladder", 0, quick(largest="auto"), kept)
    assert found.error_parts["extrapolation"] == 0
    assert abs(found.entropy - system.reference()) < 3 * found.error < 0.009
    assert compose(read_climb(kept)).entropy == found.entropy
    assert compose(read_climb(kept, largest=6)).levels[-1].shape != found.levels[-1].shape


def test_a_critic_for_equal_halves_serves_an_odd_ring():
    values, exact = known.gaussian_field(8000, (5,), 1.5)
    settings = quick(lambda **given: FaceCritic(**given, width=16), largest="auto", noise=2e-3)
    found = mice.estimate_entropy(values, periodic=True, settings=settings)
    # It sees one seam of the top level's two, and so misses what one bond holds.
    assert 0 < found.entropy - exact < 0.02
    assert [row.shape for row in found.levels] == [(1,), (2,), (3,)]


def test_a_run_that_began_with_doublings_goes_on_with_them():
    data, kept = Ising(temperature=3, size=5, snapshots=2000).sample(0).data, Kept()
    estimate(data, "ladder", 0, quick(largest=1), kept)
    del kept["site"]["span"]
    found = estimate(data, "ladder", 0, quick(largest="auto"), kept)
    assert [row.shape for row in found.levels if row.status == "counted"] == [(1, 1), (2, 1)]
    assert found.error_parts["extrapolation"] > 0
    assert found.entropy == compose(read_climb(kept)).entropy < math.log(2)


def test_a_largest_block_below_the_odd_first_one_still_climbs():
    system = Ising(temperature=3.0, size=12, snapshots=1500)
    found = mice.estimate_entropy(system.sample(0).data, settings=quick(largest=4))
    assert [level.shape for level in found.levels[:3]] == [(1, 1), (2, 1), (2, 2)]
    assert abs(found.entropy - system.reference()) < 2 * found.error < 0.1  # ln 2 is 0.16 off.

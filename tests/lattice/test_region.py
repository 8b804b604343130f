"""Lattices that fill only part of their grid."""

import math

import known
import numpy as np
import pytest
import torch
from helpers import quick

import mice
from mice.chain.sites.stream import ContextDataModule
from mice.findings import Findings
from mice.lattice.device import DeviceLattice
from mice.lattice.preparation import prepare_lattice
from mice.lattice.region import find_mask, neighbours
from mice.runs.cache import cached_sample

DISC = known.disc(12)
FCC = np.indices((6, 6, 6)).sum(axis=0) % 2 == 0
SPINS = np.random.default_rng(0).choice([-1, 1], (200, 12, 12))


def for_the_chain(values, **declared):
    return prepare_lattice(mice.Snapshots(values, **declared), mice.Split(), 0, Findings(), "chain")


@pytest.mark.parametrize(
    "values",
    [
        SPINS * DISC,
        np.where(DISC, SPINS, np.nan),
        np.where(DISC, np.where(SPINS > 0, "Cu", "Au"), ""),
        known.heisenberg_chain(200, 144, 1.0)[0].reshape(200, 12, 12, 3) * DISC[..., None],
    ],
    ids=["zero", "NaN", "text", "vectors"],
)
def test_empty_places_are_found(values):
    assert np.array_equal(for_the_chain(values).masks[0], DISC)


def test_a_pinned_site_is_a_site_and_few_snapshots_show_no_empty_place():
    assert find_mask(np.where(DISC, SPINS, 1), (12, 12), "auto").all()
    assert find_mask(SPINS[:3] * DISC, (12, 12), "auto").all()


def test_the_neighbours_of_an_fcc_site_lie_along_the_six_face_diagonals():
    assert len(neighbours(FCC)) == 6
    for pair in neighbours(FCC):
        first, second = np.transpose(np.unravel_index(pair, FCC.shape), (1, 2, 0))
        assert np.all(np.sum((first - second) ** 2, axis=1) == 2)


@pytest.mark.parametrize(("count", "mask"), [(20, FCC), (20, DISC), (2, known.disc(40))])
def test_the_chain_visits_each_site_once_and_sees_no_empty_place(count, mask):
    values = np.where(mask, np.random.default_rng(0).normal(size=(count, *mask.shape)), np.nan)
    ensemble = for_the_chain(values, kind="real")
    stream = ContextDataModule(DeviceLattice(ensemble, torch.device("cpu")), 20, 0)
    batch = stream.draw("test", len(ensemble.splits.test) * stream.sites, 0)
    held_out = ensemble.values[ensemble.splits.test]
    assert np.array_equal(
        np.sort(batch["target"][batch["counts"]]), np.sort(held_out[held_out != 0])
    )
    assert batch["mask"].sum() > len(batch["mask"])
    assert (batch["context"][batch["mask"]] != 0).all()


@pytest.mark.parametrize(
    ("values", "exact"),
    [known.gaussian_region(3000, FCC, 0.3), known.ising_region(4000, DISC, 3.0)],
    ids=["Gaussian fcc", "Ising disc"],
)
def test_a_correlated_region_has_its_exact_entropy(values, exact):
    found = mice.estimate_entropy(values, settings=quick())
    assert found.method == "chain"
    assert "the ladder needs" in found.notes[-1]
    assert abs(found.entropy - exact) < 3.5 * found.error < 0.035


def test_a_declared_mask_hides_what_lies_outside_from_the_baselines_too():
    values = np.where(DISC, SPINS, np.random.default_rng(1).normal(size=SPINS.shape))
    found = mice.estimate_entropy(values, mask=DISC, method="compression")
    assert found.entropy == pytest.approx(math.log(2), abs=0.02)


def test_the_ladder_says_that_it_counts_empty_places():
    found = mice.estimate_entropy(SPINS * DISC, method="ladder", settings=quick(largest=1))
    assert "count as sites" in found.warnings[0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (SPINS, {"mask": DISC[1:]}, r"shape \(12, 12\)"),
        (SPINS, {"mask": 2 * DISC}, "boolean"),
        (SPINS, {"mask": DISC & ~DISC}, "Fewer than two"),
        (SPINS, {"mask": DISC, "method": "ladder"}, "method=chain"),
        (np.where(DISC, SPINS, np.nan), {"method": "ladder"}, "method=chain"),
        (np.where(DISC, SPINS, np.nan), {"mask": DISC | ~DISC}, "NaN"),
        (SPINS, {"homogeneous": False, "method": "ladder"}, "method=chain"),
        (SPINS[:8], {"homogeneous": False}, "16 snapshots"),
        (SPINS, {"homogeneous": "no"}, "choose from"),
    ],
)
def test_what_cannot_be_honoured_is_refused(values, options, message):
    with pytest.raises(ValueError, match=message):
        mice.estimate_entropy(values, **options)


def test_one_field_of_vectors_on_a_disc_is_cut_into_tiles():
    mask = known.disc(60)
    vectors = np.random.default_rng(0).normal(size=(1, 60, 60, 3)) * [1, 1, 0.2]
    vectors *= mask[..., None] / np.linalg.norm(vectors, axis=-1, keepdims=True)
    found = mice.estimate_entropy(vectors, settings=quick())
    # A normal vector's direction has the density 1 / (4π σx σy σz |s / σ|³).
    lengths = np.linalg.norm(vectors[0, mask] / [1, 1, 0.2], axis=1)
    exact = math.log(4 * math.pi * 0.2) + 3 * np.log(lengths).mean()
    assert abs(found.entropy - exact) < 2 * found.error < 2 * (math.log(4 * math.pi) - exact)


def test_the_cache_keeps_a_mask(tmp_path):
    for make in (lambda: mice.Sample(mice.Snapshots(SPINS, mask=DISC)), None):
        assert np.array_equal(cached_sample(tmp_path / "a.npz", make, print).data.mask, DISC)

"""Sites that hold a unit vector."""

import math

import known
import numpy as np
import pytest
import torch
from helpers import prepared, quick
from scipy.stats import vonmises_fisher
from training.test_device import META, take_steps

import mice
from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule
from mice.chain.training import ChainModule
from mice.findings import Findings
from mice.ladder.critics import CnnCritic, SeamCritic
from mice.ladder.crops import CropDataModule
from mice.ladder.levels import halvings
from mice.ladder.module import LevelModule
from mice.lattice.counting import site_entropy
from mice.lattice.device import DeviceLattice
from mice.lattice.preparation import prepare_lattice
from mice.lattice.sites.base import Given

CHAINS = known.heisenberg_chain(100, 49, 2.0)[0]
FIELD = CHAINS.reshape(-1, 7, 7, 3)
ROUND = np.linspace(0, 50, 4900).reshape(100, 49)


def test_coding_and_shuffling_keep_every_angle():
    vectors = CHAINS.copy()
    vectors[0, :6] = [*np.eye(3), *-np.eye(3)]
    ensemble, _ = prepared(vectors)
    sites, stored = ensemble.sites, torch.as_tensor(ensemble.values)
    stored[1, :2] = torch.tensor([0, 1e9])  # The two poles of the coding.
    random = torch.randint(2**40, (100, 1), generator=torch.Generator().manual_seed(0))
    moved = sites.shuffled(stored, random, flip=True, rotation=True)
    before, after = (sites.product(each[:, 1:], each[:, :-1]) for each in (stored, moved))
    np.testing.assert_allclose(before[2:], (vectors[2:, 1:] * vectors[2:, :-1]).sum(-1), atol=1e-5)
    np.testing.assert_allclose(after, before, atol=1e-5)


def test_a_declared_rotation_reaches_the_whole_sphere_evenly():
    sites = prepared(CHAINS)[0].sites
    random = torch.randint(2**40, (40000, 1), generator=torch.Generator().manual_seed(0))
    vectors = sites.lift(sites.shuffled(torch.full((40000, 1), 0.3 + 2j), random, False, True))[
        ..., 0
    ]
    np.testing.assert_allclose(vectors.mean(1), 0, atol=4 * 0.58 / 200)
    np.testing.assert_allclose(vectors @ vectors.T / 40000, np.eye(3) / 3, atol=4 * 0.3 / 200)


@pytest.mark.parametrize("symmetries", [(), ("rotation",)])
def test_the_chains_density_is_normalised(symmetries):
    sites, count = prepared(CHAINS, symmetries=symmetries)[0].sites, 20000
    height, angle = (2 * torch.arange(count) + 1) / count - 1, torch.arange(count) * 2.399963
    radius = (1 - height**2).sqrt()
    grid = torch.stack([radius * angle.cos(), radius * angle.sin(), height])
    generator = torch.Generator().manual_seed(0)
    for _ in range(4):
        likelihood = sites.likelihood(sites, 2)
        outputs = 0.5 * torch.randn(likelihood.outputs, generator=generator).expand(count, -1)
        near = grid[:, torch.randint(count, (1, 2), generator=generator)].expand(-1, count, -1)
        log_p = likelihood.log_probability(outputs, Given(grid, near[..., :1], near, None))
        assert float(log_p.exp().mean()) * 4 * math.pi == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("strength", [1, 30, 1e5])
def test_one_sites_entropy_is_found_however_narrow(strength):
    law = vonmises_fisher([0.6, 0, -0.8], strength)
    ensemble, _ = prepared(law.rvs((400, 500), random_state=0))
    found = site_entropy(ensemble, ensemble.splits.test).value
    assert found == pytest.approx(law.entropy(), abs=4 / math.sqrt(90000) + 0.005)


@pytest.mark.parametrize("method", ["ladder", "chain"])
def test_heisenberg_chains_have_their_exact_entropy(method):
    values, exact = known.heisenberg_chain(3000, 64, 2.0)
    found = mice.estimate_entropy(values, method=method, settings=quick(largest=4, noise=2e-3))
    assert abs(found.entropy - exact) < 3.5 * found.error < 0.07


def test_a_field_breaks_the_declared_rotation():
    values = vonmises_fisher([0, 0, 1], 1).rvs((100, 50), random_state=0)
    assert "'rotation'" in prepared(values, symmetries=["rotation"])[1].warnings[0]
    assert not prepared(CHAINS, symmetries=["rotation", "flip"])[1].warnings


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        (np.stack([np.cos(ROUND), np.sin(ROUND)], -1), "auto", "arctan2"),
        (np.stack([np.cos(ROUND), 0 * ROUND, np.sin(ROUND)], -1), "auto", "one circle"),
        (np.eye(3)[np.abs(CHAINS).argmax(-1)], "auto", "kind=discrete"),
        (2 * CHAINS, "direction", "unit length"),
        (CHAINS[..., 0], "direction", r"\*lattice, 3"),
        (CHAINS, "real", "kind=direction"),
    ],
)
def test_vectors_with_no_density_on_the_sphere_are_refused(values, kind, message):
    with pytest.raises(ValueError, match=message):
        mice.estimate_entropy(values, kind=kind)


@pytest.mark.parametrize("symmetries", [(), ("flip", "rotation")])
def test_uneven_levels_and_a_masked_chain_step_on_the_device(symmetries):
    ensemble, _ = prepared(FIELD, periodic=True, symmetries=symmetries)
    level = halvings((7, 7), (True, True))[-1]
    for critic in (SeamCritic, CnnCritic):
        module = LevelModule(level, ensemble.sites, critic, mice.Ladder(steps=4))
        take_steps(module, CropDataModule(DeviceLattice(ensemble, META), level))
    data = mice.Snapshots(FIELD, symmetries=symmetries, mask=known.disc(7), homogeneous=False)
    ensemble = prepare_lattice(data, mice.Split(), 0, Findings(), "chain")
    stream = ContextDataModule(DeviceLattice(ensemble, META), 12, 0)
    model = SiteModel(ensemble.sites, stream.offsets, stream.near, stream.masked, 8)
    take_steps(ChainModule(model, mice.Chain(), 4), stream)

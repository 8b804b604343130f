import numpy as np
import pytest
import torch
from helpers import prepared
from hypothesis import given
from hypothesis import strategies as st

from mice.ladder.bounds import donsker_varadhan, infonce, pair_scores
from mice.ladder.critics import SeamCritic
from mice.ladder.crops import CropDataModule
from mice.ladder.levels import plan_levels
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import apply_move

CPU = torch.device("cpu")


def stream(ensemble, index):
    level = plan_levels(ensemble, "box")[index]
    return CropDataModule(DeviceLattice(ensemble, CPU), level)


@given(
    st.sampled_from([(40,), (8, 8), (6, 9), (4, 4, 4)]),
    st.booleans(),
    st.sets(st.sampled_from(["mirror", "half_turn", "transpose"])),
    st.integers(0, 4),
)
def test_a_joint_crop_is_a_block_of_its_own_split(shape, periodic, symmetries, index):
    values = np.random.default_rng(0).standard_normal((20, *shape))
    ensemble, _ = prepared(values, kind="real", periodic=periodic, symmetries=symmetries)
    crops = stream(ensemble, index)
    batch = crops.draw("train", 8, 0)
    pairs = torch.cat([batch["left"].flip(1), batch["right"]], 1).numpy()
    pairs = pairs.transpose(0, *(1 + np.argsort(crops.level.order)))
    images = np.concatenate(
        [apply_move(ensemble.values[ensemble.splits.train], m) for m in ensemble.symmetries.moves]
    )
    if periodic:
        images = np.pad(images, [(0, 0), *((0, side) for side in shape)], "wrap")
    axes = tuple(range(1, images.ndim))
    blocks = np.lib.stride_tricks.sliding_window_view(images, crops.level.pair, axes)
    blocks = blocks.reshape(-1, pairs[0].size)
    assert all((blocks == pair.ravel()).all(1).any() for pair in pairs)


def test_marginal_pairs_never_share_a_snapshot_and_batches_repeat():
    values = np.arange(40)[:, None, None] * np.ones((8, 8), int)
    crops = stream(prepared(values)[0], 2)
    batch = crops.draw("train", 64, 3)
    same = batch["left"][:, None, 0, 0] == batch["right"][None, :, 0, 0]
    assert batch["marginal"].any()
    assert not (batch["marginal"] & same).any()
    assert torch.equal(crops.draw("train", 64, 3)["left"], batch["left"])
    assert not torch.equal(crops.draw("train", 64, 4)["left"], batch["left"])


@pytest.mark.parametrize("kind", ["angle", "direction"])
@given(st.sampled_from(["train", "test"]), st.integers(0, 20), st.integers(1, 20))
def test_a_batch_is_the_same_whichever_others_are_cut_with_it(kind, split, start, count):
    """Or a resumed run would see others."""
    vectors = np.random.default_rng(0).standard_normal((40, 8, 8, 3))
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    values = vectors if kind == "direction" else np.arctan2(vectors[..., 0], vectors[..., 1])
    crops = stream(prepared(values, kind=kind, symmetries=["flip", "rotation", "mirror"])[0], 1)
    crops.batch_size, indices = 13, range(start, start + count)
    for index, batch in zip(indices, crops.draws(split, indices), strict=True):
        torch.testing.assert_close(batch, crops.draw(split, 13, index), atol=0, rtol=0)


@pytest.mark.parametrize("symmetry", ["flip", "rotation"])
@pytest.mark.parametrize("index", [3, 5])
def test_the_seam_critic_has_the_declared_symmetry_built_in(symmetry, index):
    angles = np.random.default_rng(0).uniform(-np.pi, np.pi, (40, 8, 8))
    ensemble, _ = prepared(
        angles > 0 if symmetry == "flip" else angles, periodic=True, symmetries=[symmetry]
    )
    crops = stream(ensemble, index)
    critic, batch = SeamCritic(crops.level, ensemble.sites), crops.draw("train", 16, 0)

    def act(blocks):
        return 1 - blocks if symmetry == "flip" else blocks + 0.7

    scores = pair_scores(critic, batch, 1)[1]
    both = {**batch, "left": act(batch["left"]), "right": act(batch["right"])}
    torch.testing.assert_close(pair_scores(critic, both, 1)[1], scores, atol=1e-4, rtol=0)
    assert not torch.allclose(
        pair_scores(critic, {**batch, "left": both["left"]}, 1)[1], scores, atol=1e-3
    )


def test_both_bounds_reach_the_information_of_two_gaussians_with_the_exact_critic():
    rho, generator = 0.6, torch.Generator().manual_seed(0)
    x, noise = torch.randn(2, 3000, generator=generator)
    y = rho * x + (1 - rho**2) ** 0.5 * noise
    scores = (y**2 / 2 - (y - rho * x[:, None]) ** 2 / (2 * (1 - rho**2)))[None] + 7
    terms = scores[0].diagonal(), scores, ~torch.eye(3000, dtype=torch.bool)[None]
    joint, log_mean = donsker_varadhan(*terms)
    for bound in (joint - log_mean, *infonce(*terms)):
        assert float(bound) == pytest.approx(-np.log(1 - rho**2) / 2, abs=4 * rho / 3000**0.5)

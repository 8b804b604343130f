"""Tied weights and the written-out gradient, against the symmetries and against autograd."""

import numpy as np
import pytest
import torch
from helpers import prepared

import mice
from mice.ladder.bounds import infonce
from mice.ladder.levels import single_level

ANGLES = np.random.default_rng(0).uniform(-np.pi, np.pi, (20, 8, 8, 8))


def tied(values, block, symmetries):
    """A level whose free outputs are silenced, since no reflection across the seam binds them."""
    ensemble, _ = prepared(values, periodic=True, symmetries=symmetries)
    torch.manual_seed(0)
    module = mice.LevelModule(single_level(ensemble, block), ensemble.sites)
    module.tie(ensemble.symmetries)
    module.network.last.data[..., ensemble.sites.components : -1] = 0
    values = torch.as_tensor(ensemble.values).flatten()[: 2 * 6 * np.prod(block)]
    return module, *values.view(2, 6, *module.level.crop)


@pytest.mark.parametrize("values", [ANGLES[..., 0] > 0, ANGLES[..., 0], ANGLES])
def test_a_tied_critic_has_the_declared_reflections_and_no_others(values):
    block = (2, 4, 4)[: values.ndim - 1]
    along = list(range(2, 1 + len(block)))
    for symmetries, mirrored, turned in [("mirror", 1, 1), ("half_turn", 0, 1), ((), 0, 0)]:
        module, left, right = tied(values, block, symmetries)
        scores = module(left, right)
        images = [
            (module(right, left), mirrored),
            (module(left.flip(2), right.flip(2)), mirrored),
            (module(right.flip(along), left.flip(along)), turned),
        ]
        for image, alike in images:
            assert torch.allclose(image, scores, atol=1e-4) == alike


def test_weights_from_untied_training_are_left_free():
    module, _, _ = tied(ANGLES[..., 0], (4, 4), "mirror")
    assert module.ties.are_tied()
    module.adopt(tied(ANGLES[..., 0], (4, 4), ())[0].network.state_dict())
    assert not module.ties.are_tied()


def test_the_gradient_of_infonce_is_that_of_its_definition():
    torch.manual_seed(0)
    scores = torch.randn(2, 5, 5, dtype=torch.float64, requires_grad=True)
    marginal = ~torch.eye(5, dtype=torch.bool).expand(2, -1, -1).clone()
    found = infonce(scores.diagonal(0, 1, 2).flatten(), scores, marginal)[0]
    both = (scores.log_softmax(1) + scores.log_softmax(2)) / 2
    exact = both.diagonal(0, 1, 2).mean() + np.log(5)
    torch.testing.assert_close(found, exact, atol=1e-6, rtol=0)
    torch.testing.assert_close(*(torch.autograd.grad(each, scores) for each in (found, exact)))

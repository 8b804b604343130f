import copy

import pytest
import torch

from mice.training.soap import Soap


def descend(optimizer, weight, gradients):
    for gradient in gradients:
        weight.grad = gradient
        optimizer.step()


@pytest.mark.parametrize("shape", [(6,), (5, 3), (2, 5, 3), (4, 2, 3, 3), (300, 2)])
def test_a_state_whose_first_moment_is_unrotated_goes_on_alike(shape):
    """As format 1 stored it: the plain moving average of the gradients."""
    gradients = torch.randn(45, *shape, generator=torch.Generator().manual_seed(0))
    weight = torch.zeros(shape)
    optimizer = Soap([weight], lr=0.1, momentum=0.9)
    descend(optimizer, weight, gradients[:31])

    stored = copy.deepcopy(optimizer.state_dict())
    mean = sum(0.1 * 0.9**age * each for age, each in enumerate(gradients[:31].flip(0)))
    stored["state"][0]["mean"] = mean.view_as(stored["state"][0].pop("first"))
    twin = weight.clone()
    resumed = Soap([twin], lr=0.1, momentum=0.9)
    resumed.load_state_dict(stored)

    descend(optimizer, weight, gradients[31:])
    descend(resumed, twin, gradients[31:])
    torch.testing.assert_close(twin, weight, atol=1e-4, rtol=0)


def test_it_solves_a_badly_scaled_problem_on_which_adam_is_slow():
    generator = torch.Generator().manual_seed(0)
    turn = torch.linalg.qr(torch.randn(12, 12, generator=generator)).Q
    design, target = torch.logspace(0, -2, 12)[:, None] * turn, torch.ones(12, 4)

    def distance(kind):
        weight = torch.zeros(12, 4)
        optimizer = kind([weight], lr=0.05)
        for _ in range(200):
            descend(optimizer, weight, [design.T @ design @ (weight - target)])
        return (weight - target).norm()

    assert distance(Soap) < distance(torch.optim.Adam) / 3

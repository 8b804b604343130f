"""Weights that each site has to itself, shrunk towards the shared network."""

import math

import torch
from torch import Tensor, nn

GAIN = 6.0
"""They are seen less often than shared weights, so each step moves them further."""

RATE = 0.02
"""Of the moving averages from which the prior is learnt."""


class LocalWeights(nn.Module):
    """A linear term of each site's own, added to the shared network's outputs.

    The weights of one input have a normal prior, whose variance is learnt from all the sites by
    MacKay's rule: τ² = Σ w² / Σ γ, where γ = Fτ² / (1 + Fτ²) is how far the data, with Fisher
    information F, settles a weight. So inputs in which the sites are alike cost next to nothing.

    Args:
        columns, gains: Which of the network's inputs are used, and the factor on each.
        ties: Shape (terms, outputs): the outputs to which each term is added.
        snapshots: How many independent ones there are to train on.
    """

    columns: Tensor
    gains: Tensor
    ties: Tensor
    fisher: Tensor
    variance: Tensor

    def __init__(
        self, sites: int, columns: Tensor, gains: Tensor, ties: Tensor, snapshots: float
    ) -> None:
        super().__init__()
        self.shape, self.samples = (sites, len(ties), len(columns) + 1), snapshots * sites
        self.weights = nn.Parameter(torch.zeros(self.shape).flatten(0, 1))
        self.register_buffer("columns", columns, persistent=False)
        self.register_buffer("gains", GAIN * nn.functional.pad(gains, (0, 1), value=1.0), False)
        self.register_buffer("ties", ties, persistent=False)
        self.register_buffer("fisher", torch.zeros(self.shape))
        self.register_buffer("variance", torch.full(self.shape[1:], (0.3 / GAIN) ** 2))

    def forward(self, features: Tensor, site: Tensor) -> Tensor:
        inputs = nn.functional.pad(features.index_select(1, self.columns), (0, 1), value=1.0)
        weights = self.weights.view(self.shape).index_select(0, site)
        return (weights * (inputs * self.gains)[:, None]).sum(-1) @ self.ties

    def settled(self) -> Tensor:
        """γ of each weight."""
        ratio = self.fisher * self.variance
        return ratio / (1 + ratio)

    @torch.no_grad()
    def shrink(self, batch_size: int, learn: bool) -> None:
        """Add the prior's gradient to that of a batch's mean loss, and with `learn` update it."""
        assert self.weights.grad is not None
        weights, gradient = self.weights.view(self.shape), self.weights.grad.view(self.shape)
        self.fisher.lerp_(gradient.square() * (batch_size * self.samples), RATE)
        if learn:
            wanted = (weights.square().sum(0) + 1e-12) / (self.settled().sum(0) + 1e-6)
            self.variance.mul_((wanted / self.variance).clamp_(1 / math.e, math.e).pow_(RATE))
        gradient.addcdiv_(weights, self.variance, value=1 / self.samples)

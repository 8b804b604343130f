"""Sites as network inputs: each one relative to a reference site, so that symmetry is built in."""

import math

import torch
from torch import Tensor, nn

from mice.lattice.sites.base import Sites

__all__ = ["Angles", "Encoding", "Labels", "Reals", "Spins", "encoding_for"]


class Encoding(nn.Module):
    """The inputs for one kind of site.

    Attributes:
        per_site: Inputs for each site of a window.
        channels: The length of a site's own vector.
        own: Inputs for the reference site itself: none, if the symmetry makes it irrelevant.
    """

    per_site: int
    channels: int

    def __init__(self, sites: Sites) -> None:
        super().__init__()
        self.sites = sites
        closest = max(0.5, *sites.correlations)
        self.step = math.sqrt(2 * max(1 - closest, 1e-8))
        """The typical difference between neighbours, at most 1."""

    @property
    def own(self) -> int:
        return 0 if self.sites.invariant else self.channels

    def lift(self, values: Tensor) -> Tensor:
        """Stored values in the type that the other methods take."""
        return values

    def vector(self, values: Tensor) -> Tensor:
        """(...) → (..., channels)."""
        return values.unsqueeze(-1)

    def relative(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        """Windows (..., K) and their references (..., 1) → inputs, K × per_site in all."""
        raise NotImplementedError

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        """A mean of site vectors (..., channels), as the reference (..., 1) sees it."""
        return vector.expand(*reference.shape[:-1], -1)

    def inputs(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        own = [self.vector(reference.squeeze(-1))] if self.own else []
        return [*self.relative(window, reference, mask), *own]


def _masked(inputs: Tensor, mask: Tensor | None) -> Tensor:
    return inputs if mask is None else inputs * mask


class Spins(Encoding):
    """Two states, as ±1, times the reference."""

    per_site = channels = 1

    def lift(self, values: Tensor) -> Tensor:
        return values.float() * 2 - 1

    def relative(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        return [_masked(window * reference, mask)]

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        return vector * reference


class Labels(Encoding):
    """Any number of states: a learnt vector for each, and whether it equals the reference.

    The vectors start as cosines of the state's rank, which suits both names and grey levels.
    """

    def __init__(self, sites: Sites) -> None:
        super().__init__(sites)
        self.channels = min(sites.states - 1, 24)
        self.shown = min(self.channels, 4)
        self.per_site = self.shown + 1
        rank = (torch.arange(sites.states) + 0.5) / sites.states
        waves = torch.cos(math.pi * rank[:, None] * torch.arange(1, self.channels + 1))
        self.register_buffer("waves", math.sqrt(2) * waves, persistent=False)
        self.change = nn.Parameter(torch.zeros_like(waves)) if self.shown < self.channels else None

    @property
    def own(self) -> int:
        return self.channels

    @property
    def table(self) -> Tensor:
        waves = self.get_buffer("waves")
        return waves if self.change is None else waves + self.change

    def lift(self, values: Tensor) -> Tensor:
        return values.int()

    def vector(self, values: Tensor) -> Tensor:
        return nn.functional.embedding(values, self.table)

    def relative(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        vectors = nn.functional.embedding(window, self.get_buffer("waves")[:, : self.shown])
        vectors = _masked(vectors, None if mask is None else mask.unsqueeze(-1))
        return [_masked((window == reference).float() * 2 - 1, mask), vectors.mT.flatten(-2)]


class Angles(Encoding):
    """The sine and cosine of the difference from the reference, scaled to order one."""

    per_site = channels = 2

    def vector(self, values: Tensor) -> Tensor:
        return torch.stack([values.cos(), values.sin()], -1)

    def relative(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        turn = window - reference
        sine, cosine = turn.sin().div_(self.step), turn.cos_().sub_(1).div_(self.step**2)
        return [_masked(sine, mask), _masked(cosine, mask)]

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        x, y, cos, sin = vector[..., :1], vector[..., 1:], reference.cos(), reference.sin()
        return torch.cat([x * cos + y * sin, (y * cos - x * sin) / self.step], -1)


class Reals(Encoding):
    """The difference from the reference, scaled to order one."""

    per_site = channels = 1

    def relative(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        return [_masked((window - reference).div_(self.step), mask)]


def encoding_for(sites: Sites) -> Encoding:
    if sites.kind == "discrete":
        return Spins(sites) if sites.states <= 2 else Labels(sites)
    return Angles(sites) if sites.kind == "angle" else Reals(sites)

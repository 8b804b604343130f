"""What a network's outputs mean for a kind of site: to the ladder's critic, and to the chain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from mice.lattice.sites.base import Sites, Tensor, torch

Coupled = tuple[Tensor, Tensor, Tensor | float]


class Head(ABC):
    """The last step of the seam critic, for neighbours with a given `correlation`.

    `vector` gives the vectors of lifted sites, as the critic has learnt them.
    """

    spare_outputs = 0
    """What `couple` takes beyond the site's `components` and the critic's rank."""
    trial = 0.4
    """The share of its steps after which a level may stop, if that is at most a half."""
    pace = 1.0
    """A factor on the learning rate of such a level."""

    def __init__(self, sites: Sites, vector: Callable, correlation: float) -> None:
        self.sites, self.vector = sites, vector
        self.strength = math.sqrt(self.coupling(min(abs(correlation), 0.9998)) + 0.01)

    def coupling(self, correlation: float) -> float:
        """What two sites alone would need to be so correlated."""
        return correlation / (1 - correlation**2)

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        """A mean of site vectors (..., components), as the reference (..., 1) sees it."""
        return vector.expand(*reference.shape[:-1], -1)

    @abstractmethod
    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        """The outputs at a seam site, turned back by that site: the leading vector
        (`components` long), the other outputs, and a share of u."""


class Given(NamedTuple):
    """Lifted sites (N,), their references (N, 1), the nearest sites of their contexts (N, near),
    and which of those are visible."""

    target: Tensor
    reference: Tensor
    near: Tensor
    seen: Tensor | None


class Likelihood(ABC):
    """The chain's p(site | context), from a network's outputs and the `near` nearest sites."""

    origin: float = 0
    """The lifted value that serves as the reference where no site is visible."""

    def __init__(self, sites: Sites, near: int) -> None:
        self.sites, self.near = sites, near

    @property
    @abstractmethod
    def outputs(self) -> int:
        """How many it takes."""

    def local_terms(self) -> Tensor:
        """Shape (terms, outputs): the outputs that each of a site's own terms is added to."""
        return torch.eye(self.outputs)

    @abstractmethod
    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        """(N, outputs) → (N,)."""

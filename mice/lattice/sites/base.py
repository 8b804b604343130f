"""What a kind of site must say of itself, and of a network's outputs. No other code asks which."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from mice.findings import Findings


class _Torch:
    """torch, loaded on first use: it takes seconds, and bad input should not wait."""

    def __getattr__(self, name: str) -> Any:
        return vars(self).setdefault(name, getattr(import_module("torch"), name))


if TYPE_CHECKING:
    import torch
    from torch import Tensor
else:
    torch, Tensor = _Torch(), Any

Coupled = tuple[Tensor, Tensor, Tensor | float]


@dataclass(frozen=True)
class Declared:
    """What coding needs beyond the values. `local` asks for `Coded.log_slopes`."""

    kind: str
    angle_unit: str
    symmetries: set[str]
    seed: int
    findings: Findings
    local: bool = False


@dataclass(frozen=True, eq=False)
class Coded:
    """Snapshots with one number or record a site, in the form that the networks see.

    `log_jacobian` is, per snapshot, the mean of ln |dx/dz|: the entropy per site of the user's
    values x, less that of the coded values z. `log_slopes` is its term at each site, if that was
    asked for and is not the same at all.
    """

    values: np.ndarray
    sites: Sites
    log_jacobian: np.ndarray
    log_slopes: np.ndarray | None = None


@dataclass(frozen=True)
class Sites(ABC):
    """The space of a site's values: their coding, their symmetry, and a network's view of them.

    It is all that a network is told about the data before it trains. What the ladder and the chain
    make of a network's outputs is in the kind's `head` and `likelihood`.

    Attributes:
        states: The number of states, for discrete data.
        invariant: Whether the declared symmetry maps any value of a site to any other.
        correlations: Of nearest neighbours along each axis, from −1 to 1.
        occupancy: For a raster of particles, how many of each species a state stands for.
        spacing: For a raster, the mean distance between particles, in pixels.
    """

    states: int = 0
    invariant: bool = False
    correlations: tuple[float, ...] = ()
    occupancy: tuple[tuple[int, ...], ...] | None = None
    spacing: float | None = None

    kind: ClassVar[str]
    shape: ClassVar[tuple[int, ...]] = ()
    """Of one site in a user's array."""
    continuous: ClassVar[bool] = True
    squares_vary: ClassVar[bool] = False
    """Whether the `product` of a site with itself depends on its value."""
    has_opposite: ClassVar[bool] = True
    """Whether an antiferromagnetic bond prefers one value, the `opposite`, beside each site."""
    uniform_entropy: ClassVar[float | None] = None
    """Of a site that is `invariant`, if that is known without a count."""
    effort: ClassVar[int] = 1
    """A factor on the steps of training."""
    head: ClassVar[type[Head]]
    likelihood: ClassVar[type[Likelihood]]

    @classmethod
    def claims(cls, values: np.ndarray) -> bool:
        """Whether a user's values are of this kind, given that no earlier kind claimed them."""
        return True

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared) -> Coded:
        """A user's values in the form that the networks see. Each of `KINDS` must have it."""
        raise NotImplementedError

    @property
    def channels(self) -> int:
        return 1

    def correlated(self, measure: Callable[[Sites, Any], tuple[float, ...]]) -> Sites:
        """With the `correlations` that `measure(sites, channel)` finds."""
        return replace(self, correlations=measure(self, slice(None)))

    # Arrays of coded values.

    @abstractmethod
    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """1 for equal sites, and less for others."""

    def bonds(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The similarity of each pair of neighbours along a lattice axis."""
        lines = np.moveaxis(values, axis + 1, -1)
        return np.moveaxis(self.similarity(lines[..., 1:], lines[..., :-1]), -1, axis + 1)

    def correlation(self, values: np.ndarray, axis: int) -> float:
        return float(self.bonds(values, axis).mean())

    def features(self, values: np.ndarray) -> np.ndarray:
        """The sites as numbers that can be averaged: real, complex, or along a new last axis."""
        return values.astype(np.float32)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two functions of a site, whose means show a broken symmetry."""
        number = values.astype(np.float32)
        return number, number**2

    def flipped(self, values: np.ndarray) -> np.ndarray:
        return -values

    def turned(self, values: np.ndarray) -> np.ndarray:
        """After some rotation."""
        return values + 1

    def opposite(self, values: np.ndarray) -> np.ndarray:
        return self.flipped(values)

    def levelled(self, values: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        """Sites (n, sites) less the pattern that the `chosen` rows show, and the log Jacobian."""
        return values, 0.0

    @abstractmethod
    def binned(self, values: np.ndarray, bins: int, tails: bool = False) -> Coded:
        """As at most `bins` states of equal size. With `tails` they are to give a site's entropy:
        none is open-ended, and they may be more and unequal."""

    @property
    def limits(self) -> tuple[float, float]:
        """Of the entropy per site."""
        return -math.inf, math.inf

    # Tensors: symmetry, and a network's inputs.

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        """Each row of (N, K) after its own flip and rotation, drawn by the integers (N, 1)."""
        return values * (1 - 2 * (random & 1).float()) if flip else values

    @abstractmethod
    def product(self, first: Tensor, second: Tensor) -> Tensor:
        """A function of two sites that no flip or rotation changes."""

    @property
    def components(self) -> int:
        """The length of a site's own `vector`."""
        return 1

    @property
    def per_site(self) -> int:
        """The `relative` inputs for each site of a window."""
        return self.components

    @property
    def own(self) -> int:
        """Inputs for the reference site itself: none, if the symmetry makes it irrelevant."""
        return 0 if self.invariant else self.components

    @property
    def step(self) -> float:
        """The typical difference between neighbours, at most 1."""
        return math.sqrt(2 * max(1 - max(0.5, *self.correlations), 1e-8))

    def tables(self) -> tuple[Tensor | None, Tensor | None]:
        """The fixed and the learnt part of a vector for each state, if the kind needs them."""
        return None, None

    def lift(self, values: Tensor) -> Tensor:
        """Stored values in the type that the methods below take. It may add a first axis."""
        return values

    def vector(self, values: Tensor, table: Any) -> Tensor:
        """(...) → (..., components)."""
        return values.unsqueeze(-1)

    def own_inputs(self, reference: Tensor, table: Any) -> Tensor:
        """(..., 1) → (..., own)."""
        return self.vector(reference.squeeze(-1), table)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        """Windows (..., K) and their references (..., 1) → inputs, `per_site` runs of K."""
        return [(window - reference).div_(self.step)]


class Head:
    """The last step of the seam critic, for neighbours with a given `correlation`.

    `vector` gives the vectors of lifted sites, as the critic has learnt them.
    """

    spare_outputs = 0
    """What `couple` takes beyond the site's `components` and the critic's rank. Their products in
    pairs make u quadratic, as a Gaussian field needs."""
    trial = 0.4  # The share of its steps after which a level may stop, if that is at most a half.
    pace = 1.0  # A factor on the learning rate of such a level.

    def __init__(self, sites: Sites, vector: Callable, correlation: float) -> None:
        self.sites, self.vector = sites, vector
        self.strength = math.sqrt(self.coupling(min(abs(correlation), 0.9998)) + 0.01)

    def coupling(self, correlation: float) -> float:
        """What two sites alone would need to be so correlated."""
        if self.sites.states:
            return min(correlation, 0.5) / self.sites.components
        return correlation / (1 - correlation**2)

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        """A mean of site vectors (..., components), as the reference (..., 1) sees it."""
        return vector.expand(*reference.shape[-vector.ndim : -1], -1)

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        """The outputs at a seam site, turned back by that site: the leading vector
        (`components` long), the other outputs, and a share of u."""
        lead = shift + self.strength * self.vector(reference.squeeze(-1))
        if not (pairs := self.spare_outputs // 2):
            return lead, rest, 0.0
        first, second, rest = rest.split([pairs, pairs, rest.shape[-1] - 2 * pairs], -1)
        return lead, rest, (first * second).sum(-1, keepdim=True)


class Given(NamedTuple):
    """Lifted sites (N,), their references (N, 1), the nearest sites of their contexts (N, near),
    and which of those are visible."""

    target: Tensor
    reference: Tensor
    near: Tensor
    seen: Tensor | None


class Likelihood(ABC):
    """The chain's p(site | context), from a network's outputs and the `near` nearest sites."""

    outputs: int
    origin: float = 0  # The lifted value that serves as the reference where no site is visible.

    def __init__(self, sites: Sites, near: int) -> None:
        self.sites, self.near = sites, near

    def local_terms(self) -> Tensor:
        """Shape (terms, outputs): the outputs that each of a site's own terms is added to."""
        return torch.eye(self.outputs)

    @abstractmethod
    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        """(N, outputs) → (N,)."""

"""Sites that hold one of a few labels."""

import math
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Declared, Given, Head, Likelihood, Sites, Tensor, torch
from mice.snapshots import parts, spread_sample

MAX_STATES = 256


def discrete_sites(states: int, **known: Any) -> "Discrete":
    return (Binary if states <= 2 else Categorical)(states, **known)


def _ranks(labels: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each value among the sorted labels, and whether it is none of them."""
    if len(labels) == 2:  # Ten times faster than a search.
        second = values == labels[1]
        return second, ~second & (values != labels[0])
    index = np.searchsorted(labels, values).clip(max=len(labels) - 1)
    return index, labels[index] != values


class BinaryHead(Head):
    trial = 0.15
    pace = 2.5  # A forbidden pair needs large weights.

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        return vector * reference

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> tuple[Tensor, Tensor, Any]:
        odd = 1.0 - torch.arange(rest.shape[-1], device=rest.device) % 2
        rest = rest * torch.addcmul(1 - odd, odd, reference)
        return (shift + self.strength) * reference, rest, 0.0


class Softmax(Likelihood):
    def __init__(self, sites: Sites, near: int) -> None:
        super().__init__(sites, near)
        self.outputs = sites.states + near

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        """A softmax, with a bonus for the state of each near site."""
        target, _, near, seen = given
        logits, copies = outputs.split([self.sites.states, self.near], -1)
        logits = logits.scatter_add(1, near.long(), copies if seen is None else copies * seen)
        return logits.log_softmax(1).gather(1, target.long()[:, None])[:, 0]


class Logistic(Likelihood):
    outputs = origin = 1

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        field = 2 * outputs[:, 0] * given.target * given.reference[:, 0]
        return torch.nn.functional.logsigmoid(field)


class Discrete(Sites):
    """States 0, 1, ... as uint8."""

    kind, continuous = "discrete", False

    @classmethod
    def claims(cls, values: np.ndarray) -> bool:
        if values.dtype.kind in "bUS":
            return True
        sample = spread_sample(values)
        distinct = np.unique(sample)
        whole = bool(np.all(distinct == np.round(distinct)))
        if len(distinct) <= (MAX_STATES if whole else min(32, sample.size // 8)):
            return True
        if whole or (len(distinct) <= MAX_STATES and sample.size > 8 * len(distinct)):
            cause = f"The sites take {len(distinct)} values, which may be labels or rounded numbers"
            remedy = f"Give kind=real, kind=angle or (up to {MAX_STATES} states) kind=discrete."
            raise InputError(f"{cause}. {remedy}")
        return False

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared) -> Coded:
        labels = np.unique(spread_sample(values))
        codes = np.empty(values.shape, np.uint8)
        while len(labels) <= MAX_STATES:
            for part in parts(values):
                codes[part], missed = _ranks(labels, values[part])
                if missed.any():
                    labels = np.union1d(labels, values[part][missed])
                    break
            else:
                names = declared.symmetries
                invariant = "rotation" in names or ("flip" in names and len(labels) == 2)
                sites = discrete_sites(len(labels), invariant=invariant)
                return Coded(codes, sites, np.zeros(len(values)))
        cause = f"Discrete data may have up to {MAX_STATES} states, and this has more."
        raise InputError(f"{cause} Give kind=real or kind=angle, or bin the values.")

    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first == second).astype(np.float32)

    def correlation(self, values: np.ndarray, axis: int) -> float:
        chance = 1 / max(self.states, 2)
        return (super().correlation(values, axis) - chance) / (1 - chance)

    def flipped(self, values: Any) -> Any:
        return self.states - 1 - values

    def turned(self, values: np.ndarray, turn: int = 1) -> np.ndarray:
        return (values.astype(np.uint16) + turn) % self.states

    def binned(self, values: np.ndarray, bins: int, tails: bool = False) -> Coded:
        return Coded(values, self, np.zeros(len(values)))

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, math.log(self.states)

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        if flip:
            values = torch.where(random & 1 == 1, self.flipped(values), values)
        return ((values + (random >> 1)) % self.states).byte() if rotation else values

    def product(self, first: Tensor, second: Tensor) -> Tensor:
        return (first == second).float()


class Categorical(Discrete):
    """A network sees a vector for each state, and whether it equals the reference. The vectors
    start as cosines of the rank, which suits both names and grey levels."""

    head, likelihood = Head, Softmax
    has_opposite = False

    @property
    def components(self) -> int:
        return min(self.states - 1, 24)

    own = components

    @property
    def per_site(self) -> int:
        return min(self.components, 4) + 1

    def tables(self) -> tuple[Tensor | None, Tensor | None]:
        rank = (torch.arange(self.states) + 0.5) / self.states
        waves = torch.cos(math.pi * rank[:, None] * torch.arange(1, self.components + 1))
        return math.sqrt(2) * waves, torch.zeros_like(waves) if self.components > 4 else None

    def lift(self, values: Tensor) -> Tensor:
        return values.int()

    def vector(self, values: Tensor, table: Any) -> Tensor:
        return torch.nn.functional.embedding(values, table)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        vectors = self.vector(window, table[:, : self.per_site - 1])
        return [self.product(window, reference) * 2 - 1, vectors.mT.flatten(-2)]


class Binary(Discrete):
    """Two states, which a network sees as ±1 times the reference."""

    head, likelihood = BinaryHead, Logistic

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        if self.invariant and not rotation:
            return values ^ (random & 1).byte()
        return super().shuffled(values, random, flip, rotation)

    def lift(self, values: Tensor) -> Tensor:
        return values.float() * 2 - 1

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        return [window * reference]

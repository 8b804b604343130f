"""Sites that hold one of a few labels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.lattice.sites.base import Coded, Declared, Sites, Tensor, spread_sample, torch
from mice.lattice.sites.roles import Coupled, Given, Head, Likelihood
from mice.snapshots import parts

MAX_STATES = 256


def discrete_sites(states: int, **known: Any) -> Discrete:
    return (Binary if states <= 2 else Discrete)(states, **known)


def _ranks(labels: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each value among the sorted labels, and whether it is none of them."""
    if len(labels) == 2:  # Ten times faster than a search.
        second = values == labels[1]
        return second, ~second & (values != labels[0])
    index = np.searchsorted(labels, values).clip(max=len(labels) - 1)
    return index, labels[index] != values


class DiscreteHead(Head):
    def coupling(self, correlation: float) -> float:
        return min(correlation, 0.5) / self.sites.components

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        return shift + self.strength * self.vector(reference.squeeze(-1)), rest, 0.0


class BinaryHead(DiscreteHead):
    trial = 0.15
    pace = 2.5  # A forbidden pair needs large weights.

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        return vector * reference

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        odd = 1.0 - torch.arange(rest.shape[-1], device=rest.device) % 2
        return (
            (shift + self.strength) * reference,
            rest * torch.addcmul(1 - odd, odd, reference),
            0.0,
        )


class Softmax(Likelihood):
    @property
    def outputs(self) -> int:
        return self.sites.states + self.near

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        """A softmax, with a bonus for the state of each near site."""
        target, _, near, seen = given
        logits, copies = outputs.split([self.sites.states, self.near], -1)
        logits = logits.scatter_add(1, near.long(), copies if seen is None else copies * seen)
        return logits.log_softmax(1).gather(1, target.long()[:, None])[:, 0]


class Logistic(Likelihood):
    origin = 1

    @property
    def outputs(self) -> int:
        return 1

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        return torch.nn.functional.logsigmoid(
            2 * outputs[:, 0] * given.target * given.reference[:, 0]
        )


@dataclass(frozen=True)
class Discrete(Sites):
    """States 0, 1, ... as uint8. A network sees a vector for each, and whether it equals the
    reference. The vectors start as cosines of the rank, which suits both names and grey levels."""

    kind = "discrete"
    head: ClassVar[type[Head]] = DiscreteHead
    likelihood: ClassVar[type[Likelihood]] = Softmax
    continuous = False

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
            raise InputError(
                f"The sites take {len(distinct)} values, which may be labels or rounded numbers. "
                f"Give kind=real, kind=angle or (up to {MAX_STATES} states) kind=discrete."
            )
        return False

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared, findings: Findings) -> Coded:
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
        raise InputError(
            f"Discrete data may have up to {MAX_STATES} states, and this has more. "
            "Give kind=real or kind=angle, or bin the values."
        )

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

    @property
    def components(self) -> int:
        return min(max(self.states - 1, 1), 24)

    @property
    def per_site(self) -> int:
        return min(self.components, 4) + 1

    @property
    def own(self) -> int:
        return self.components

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


@dataclass(frozen=True)
class Binary(Discrete):
    """Two states, which a network sees as ±1 times the reference."""

    head, likelihood = BinaryHead, Logistic

    def opposite(self, values: np.ndarray) -> np.ndarray | None:
        return self.flipped(values)

    @property
    def per_site(self) -> int:
        return 1

    @property
    def own(self) -> int:
        return 0 if self.invariant else 1

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        if self.invariant and not rotation:
            return values ^ (random & 1).byte()
        return super().shuffled(values, random, flip, rotation)

    def tables(self) -> tuple[Tensor | None, Tensor | None]:
        return None, None

    def lift(self, values: Tensor) -> Tensor:
        return values.float() * 2 - 1

    def vector(self, values: Tensor, table: Any) -> Tensor:
        return values.unsqueeze(-1)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        return [window * reference]

"""Sites that hold several values of one kind."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Sites, Tensor, spread_sample, torch
from mice.lattice.sites.discrete import discrete_sites
from mice.lattice.sites.real import Real
from mice.lattice.sites.roles import Coupled, Given, Head, Likelihood
from mice.snapshots import parts

FEW_STATES = 16
"""Discrete channels with no more joint states than this become one label, which can be counted."""

PRODUCTS = 9


def as_records(values: np.ndarray) -> np.ndarray:
    """(..., channels) → (...): one record a site, so that the array has the lattice's shape."""
    record = np.dtype([("channels", values.dtype, values.shape[-1:])])
    return np.ascontiguousarray(values).view(record)[..., 0]


def from_records(values: np.ndarray) -> np.ndarray:
    """With the channels, if there are any, on a last axis."""
    return values["channels"] if values.dtype.names else values


def interleaved(values: np.ndarray) -> np.ndarray:
    """With a site's channels side by side along the last axis, as if they were sites."""
    return from_records(values).reshape(*values.shape[:-1], -1)


class ChannelsHead(Head):
    spare_outputs = 2 * PRODUCTS
    trial = math.inf

    def coupling(self, correlation: float) -> float:
        if self.sites.states:
            return min(correlation, 0.5) / self.sites.components
        return super().coupling(correlation)

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        return super().relative_vector(vector, reference[0])

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        first, second, rest = rest.tensor_split([PRODUCTS, 2 * PRODUCTS], -1)
        lead = shift + self.strength * self.vector(reference.squeeze(-1))
        return lead, rest, (first * second).sum(-1, keepdim=True)


class Product(Likelihood):
    """p = Π p(channel). The network gives each one's outputs from the channels before it."""

    def __init__(self, sites: "Channels", near: int) -> None:
        super().__init__(sites, near)
        self.factors = [part.likelihood(part, near) for part in sites.parts]

    @property
    def outputs(self) -> int:
        return sum(each.outputs for each in self.factors)

    def local_terms(self) -> Tensor:
        return torch.block_diag(*(each.local_terms() for each in self.factors))

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        channels = zip(self.factors, outputs.chunk(len(self.factors), -1), *given[:3], strict=True)
        terms = [
            each.log_probability(own, Given._make([*map(each.sites.lift, sites), given.seen]))
            for each, own, *sites in channels
        ]
        return torch.stack(terms).sum(0)


@dataclass(frozen=True)
class Channels(Sites):
    """Each channel is one of the `parts`. They count as continuous, since no block is counted.

    An array has a record at each site, and a tensor a last axis, which `lift` moves to the front.
    """

    parts: tuple[Sites, ...] = ()

    kind = "channels"
    head, likelihood = ChannelsHead, Product
    squares_vary = True

    @classmethod
    def join(cls, coded: list[Coded], symmetries: set[str]) -> Coded:
        """Real channels are whitened, each against those before it."""
        values = np.stack([each.values for each in coded], -1)
        kinds, counts = [each.sites for each in coded], [each.sites.states for each in coded]
        log_jacobian = np.sum([each.log_jacobian for each in coded], axis=0)
        if max(counts) and "rotation" in symmetries and min(counts) < max(counts):
            raise InputError("Under rotation all channels need the same states. Remove it.")
        if 0 < math.prod(counts) <= FEW_STATES and "rotation" not in symmetries:
            states = np.ravel_multi_index(tuple(np.moveaxis(values, -1, 0)), counts)
            return Coded(states.astype(np.uint8), discrete_sites(math.prod(counts)), log_jacobian)
        if all(isinstance(each, Real) for each in kinds):
            log_jacobian += _whiten(values)
        elif max(counts):
            values += (max(counts) - np.array(counts)).astype(np.uint8) // 2
            if "flip" in symmetries and len({count % 2 for count in counts}) > 1:
                raise InputError("Under flip all channels need the same states. Remove it.")
            kinds = [discrete_sites(max(counts))] * len(kinds)
        sites = cls(max(counts), parts=tuple(replace(each, invariant=False) for each in kinds))
        slopes = None
        if any(each.log_slopes is not None for each in coded):
            within = [(each.log_slopes, each.log_jacobian) for each in coded]
            slopes = sum(own.T - mean for own, mean in within if own is not None) + log_jacobian
        return Coded(as_records(values), sites, log_jacobian, None if slopes is None else slopes.T)

    @property
    def channels(self) -> int:
        return len(self.parts)

    def _apart(self, name: str, *arrays: np.ndarray) -> list[Any]:
        """A method of each part, on its channel of the arrays."""
        return [
            getattr(part, name)(*(from_records(each)[..., channel] for each in arrays))
            for channel, part in enumerate(self.parts)
        ]

    def _each(self, lifted: Tensor, call: Callable[..., Any], *others: Tensor) -> list[Any]:
        channels = zip(self.parts, lifted, *others, strict=True)
        return [call(part, *map(part.lift, tensors)) for part, *tensors in channels]

    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.mean(self._apart("similarity", first, second), axis=0)

    def correlated(self, measure: Callable[[Sites, Any], tuple[float, ...]]) -> "Channels":
        found = tuple(replace(p, correlations=measure(p, c)) for c, p in enumerate(self.parts))
        mean = np.mean([part.correlations for part in found], axis=0)
        return replace(self, parts=found, correlations=tuple(mean.tolist()))

    def features(self, values: np.ndarray) -> np.ndarray:
        return np.stack(self._apart("features", values), -1)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.mean(self._apart("moments", values), axis=0)
        return first, second

    def flipped(self, values: np.ndarray) -> np.ndarray:
        return as_records(np.stack(self._apart("flipped", values), -1))

    def turned(self, values: np.ndarray) -> np.ndarray:
        turned = np.stack(self._apart("turned", values), -1)
        return as_records(turned.astype(from_records(values).dtype))

    def levelled(self, values: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        channels = zip(self.parts, np.moveaxis(from_records(values), -1, 0), strict=True)
        found, logs = zip(*(part.levelled(each, chosen) for part, each in channels), strict=True)
        return as_records(np.stack(found, -1)), sum(logs)

    def binned(self, values: np.ndarray, bins: int, tails: bool = False) -> Coded:
        return self.parts[0].binned(interleaved(values), bins, tails)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = np.sum([part.limits for part in self.parts], axis=0).tolist()
        return low, high

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        channels = zip(self.parts, values.unbind(-1), strict=True)
        return torch.stack([p.shuffled(each, random, flip, rotation) for p, each in channels], -1)

    def product(self, first: Tensor, second: Tensor) -> Tensor:
        channels = zip(self.parts, first.unbind(-1), second.unbind(-1), strict=True)
        return torch.stack([part.product(a, b) for part, a, b in channels]).sum(0)

    @property
    def components(self) -> int:
        return sum(part.components for part in self.parts)

    @property
    def per_site(self) -> int:
        return sum(part.per_site for part in self.parts)

    def tables(self) -> tuple[Tensor | None, Tensor | None]:
        return self.parts[0].tables()

    def lift(self, values: Tensor) -> Tensor:
        return values.movedim(-1, 0)

    def vector(self, values: Tensor, table: Any) -> Tensor:
        return torch.cat(self._each(values, lambda part, each: part.vector(each, table)), -1)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        found = self._each(window, lambda part, a, b: part.relative(a, b, table), reference)
        return [each for inputs in found for each in inputs]


def _whiten(values: np.ndarray) -> float:
    """In place, by the Cholesky factor of the channels' covariance. Returns the log Jacobian."""
    sample = from_records(spread_sample(as_records(values))).reshape(-1, values.shape[-1])
    covariance = sample.T.astype(np.float64) @ sample / len(sample)
    if np.linalg.eigvalsh(covariance)[0] < 1e-9:
        raise InputError(
            "One channel is a function of the others, so the entropy is not finite. Leave it out."
        )
    root = np.linalg.cholesky(covariance)
    for part in parts(values):
        values[part] = values[part] @ np.linalg.inv(root).T
    return float(np.log(root.diagonal()).sum())

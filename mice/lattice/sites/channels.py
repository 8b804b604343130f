"""Sites that hold several values of one kind."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Given, Head, Likelihood, Sites, Tensor, torch
from mice.lattice.sites.discrete import discrete_sites
from mice.lattice.sites.real import Real
from mice.snapshots import parts, spread_sample

FEW_STATES = 16
"""Discrete channels with no more joint states than this become one label, which can be counted."""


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
    spare_outputs, trial = 18, math.inf


class Product(Likelihood):
    """p = Π p(channel). The network gives each one's outputs from the channels before it."""

    def __init__(self, sites: "Channels", near: int) -> None:
        super().__init__(sites, near)
        self.factors = [part.likelihood(part, near) for part in sites.parts]
        self.outputs = sum(each.outputs for each in self.factors)

    def local_terms(self) -> Tensor:
        return torch.block_diag(*(each.local_terms() for each in self.factors))

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        channels = zip(self.factors, outputs.chunk(len(self.factors), -1), *given[:3], strict=True)
        terms = []
        for factor, own, *sites in channels:
            lifted = Given._make([*map(factor.sites.lift, sites), given.seen])
            terms.append(factor.log_probability(own, lifted))
        return torch.stack(terms).sum(0)


@dataclass(frozen=True)
class Channels(Sites):
    """Each channel is one of the `parts`. They count as continuous, since no block is counted.

    An array has a record at each site, and a tensor a last axis, which `lift` moves to the front.
    """

    parts: tuple[Sites, ...] = ()

    kind = "channels"
    head, likelihood = ChannelsHead, Product
    squares_vary, has_opposite = True, False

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
        channels = (np.moveaxis(from_records(each), -1, 0) for each in arrays)
        return [getattr(part, name)(*own) for part, *own in zip(self.parts, *channels, strict=True)]

    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.mean(self._apart("similarity", first, second), axis=0)

    def correlated(self, measure: Callable[[Sites, Any], tuple[float, ...]]) -> "Channels":
        found = tuple(replace(p, correlations=measure(p, c)) for c, p in enumerate(self.parts))
        mean = np.mean([part.correlations for part in found], axis=0)
        return replace(self, parts=found, correlations=tuple(mean.tolist()))

    def features(self, values: np.ndarray) -> np.ndarray:
        return np.stack(self._apart("features", values), -1)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tuple(np.mean(self._apart("moments", values), axis=0))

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
        return tuple(np.sum([part.limits for part in self.parts], axis=0).tolist())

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
        channels = zip(self.parts, values, strict=True)
        return torch.cat([part.vector(part.lift(each), table) for part, each in channels], -1)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        channels = zip(self.parts, window, reference, strict=True)
        return [each for p, a, b in channels for each in p.relative(p.lift(a), p.lift(b), table)]


def _whiten(values: np.ndarray) -> float:
    """In place, by the Cholesky factor of the channels' covariance. Returns the log Jacobian."""
    sample = from_records(spread_sample(as_records(values))).reshape(-1, values.shape[-1])
    covariance = sample.T.astype(np.float64) @ sample / len(sample)
    if np.linalg.eigvalsh(covariance)[0] < 1e-9:
        cause = "One channel is a function of the others, so the entropy is not finite."
        raise InputError(f"{cause} Leave it out.")
    root = np.linalg.cholesky(covariance)
    for part in parts(values):
        values[part] = values[part] @ np.linalg.inv(root).T
    return float(np.log(root.diagonal()).sum())

"""Sites that hold a unit vector."""

import math
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Coupled, Declared, Given, Head, Sites, Tensor, torch
from mice.lattice.sites.continuous import COMPONENTS, Continuous, Mixture
from mice.lattice.sites.discrete import discrete_sites
from mice.snapshots import parts, spread_sample

SPHERE = 4 * math.pi
SLACK = 2e-3  # How far the length of a unit vector may be from 1.
PRODUCTS = 3
BITS = 24  # Of each coordinate of the finest bin.


class DirectionHead(Head):
    spare_outputs = 2 * PRODUCTS + 3
    trial = math.inf

    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        along, *across = _seen(vector.movedim(-1, 0)[..., None], _frame(reference))
        return torch.cat([along, *(each / self.sites.step for each in across)], -1)

    def coupling(self, correlation: float) -> float:
        return super().coupling(correlation) * (3 - correlation**2)

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        count = (rest.shape[-1] - 2 * PRODUCTS + 1) // 4
        # Products of outputs make u quadratic, as spin waves need.
        sizes = [PRODUCTS, PRODUCTS, 3 * count, rest.shape[-1] - 2 * PRODUCTS - 3 * count]
        first, second, vectors, plain = rest.split(sizes, -1)
        local = torch.cat([shift[..., :1] + self.strength, shift[..., 1:], vectors], -1)
        frame = _frame(reference)[..., 0].movedim((1, 0), (-2, -1))
        with torch.autocast("cuda" if local.is_cuda else "cpu", enabled=False):
            turned = (local.unflatten(-1, (-1, 3)) @ frame).flatten(-2)
        lead, axis, vectors = turned.split([3, 3, 3 * count - 3], -1)
        # A tensor of second rank holds the part of a coupling that is not linear in the cosine.
        tensor = (axis[..., None] * frame[..., :1, :]).flatten(-2)
        return lead, torch.cat([tensor, plain, vectors], -1), (first * second).sum(-1, keepdim=True)


class VonMisesFisher(Mixture):
    parameters = 3
    origin = 3**-0.5

    def __init__(self, sites: Sites, near: int) -> None:
        super().__init__(sites, near)
        self.outputs = 4 * COMPONENTS + near + (0 if sites.invariant else 2)

    def log_probability(self, outputs: Tensor, given: Given) -> Tensor:
        """The field has a part along each near site, whose size no rotation changes.

        Without rotation symmetry, the sphere is first stretched along the principal axes.
        """
        (target, reference, near, seen), usual, count = given, 4 * COMPONENTS, self.near
        mixture, weights, stretch = outputs.tensor_split([usual, usual + count], -1)
        sites = torch.cat([target[..., None], reference, near], -1)
        log_slope: Tensor | float = 0.0
        if not self.sites.invariant:
            stretch = torch.nn.functional.pad(stretch.clamp(-6, 6), (1, 0)).T
            sites = sites * stretch.exp()[..., None]
            length = sites.square().sum(0).sqrt()
            sites, log_slope = sites / length, stretch.sum(0) - 3 * length[:, 0].log()
        target, reference, near = sites.split([1, 1, count], -1)
        weights = weights if seen is None else weights * seen
        along, *across = _seen(((near - reference) * weights).sum(-1, True) / 2, _frame(reference))
        scale = math.sqrt(2) / self.sites.step
        change = torch.stack([0 * along, along, *(scale * each for each in across)], 1)
        mixture = (mixture.unflatten(1, (4, -1)) + change).flatten(1)
        given = Given(target[..., 0], reference, near, seen)
        return super().log_probability(mixture, given) + log_slope

    def component(self, target: Tensor, reference: Tensor, shape: list[Tensor]) -> Tensor:
        """Von Mises–Fisher: p ∝ exp(h·s), with the parts of h of order one for any spread."""
        width = self.sites.step / math.sqrt(2)
        x, y, z = (shape[0] + 1) / width**2, shape[1] / width, shape[2] / width
        size = (x.square() + y.square() + z.square() + 1e-8).sqrt()
        # h·s − |h| as a square, in which nothing large cancels.
        local = _seen(target, _frame(reference))
        miss = [each - field / size for each, field in zip(local, (x, y, z), strict=True)]
        return (size / (-2 * math.pi * (-2 * size).expm1())).log() - size * _dot(miss, miss) / 2


class Direction(Continuous):
    """One complex number, (y + iz) / (1 + x), with x along the data's principal axis.

    `lift` gives (x, y, z) on a new first axis. A network sees directions in a frame whose pole is
    the reference.
    """

    kind = "direction"
    head, likelihood = DirectionHead, VonMisesFisher
    shape, components, effort = (3,), 3, 2
    limits, uniform_entropy = (-math.inf, math.log(SPHERE)), math.log(SPHERE)

    @classmethod
    def claims(cls, values: np.ndarray) -> bool:
        if values.dtype.kind != "f" or values.ndim < 3 or values.shape[-1] not in (2, 3):
            return False
        vectors = values[:: max(1, len(values) // 16)].reshape(-1, values.shape[-1])
        vectors = vectors[:: max(1, len(vectors) >> 18)].astype(np.float64)
        lengths = np.linalg.norm(vectors, axis=-1)
        lengths = lengths[lengths > 0]  # The others, and NaN, may be empty places.
        if len(lengths) < 8 or not np.allclose(lengths, 1, atol=SLACK):
            return False
        if values.shape[-1] == 2:
            raise InputError("These are unit vectors in a plane. Give their angle, from arctan2.")
        return True

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared) -> Coded:
        if values.dtype.kind != "f":
            raise InputError(f"Directions are floats, and these are {values.dtype}. Check kind.")
        vectors = values.reshape(-1, 3)
        sample = vectors[np.linspace(0, len(vectors) - 1, min(len(vectors), 2**18)).astype(int)]
        sample = sample.astype(np.float64)
        axes = _principal_axes(sample)
        # Rounding shows in the lengths. Noise of that size spreads a value over its interval.
        rounding = 1.5 * np.linalg.norm(sample, axis=1).std()
        rng, coded = np.random.default_rng(declared.seed), np.empty(values.shape[:-1], np.complex64)
        for part in parts(values):
            turned = values[part] @ axes
            if not np.allclose(np.linalg.norm(turned, axis=-1), 1, atol=SLACK):
                remedy = "Divide each by its length, and leave out any empty places with mask."
                raise InputError(f"Some vectors are not of unit length. {remedy}")
            if rounding > 1e-6:
                turned += rounding * rng.standard_normal(turned.shape)
            coded[part] = _stored(*np.moveaxis(turned, -1, 0))
        return Coded(coded, cls(invariant="rotation" in declared.symmetries), np.zeros(len(values)))

    def similarity(self, first: Any, second: Any) -> Any:
        return _dot(_vector(first), _vector(second))

    product = similarity

    def features(self, values: np.ndarray) -> np.ndarray:
        return np.stack(_vector(values), -1)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, z = _vector(values)
        return (x - z) / 2 + y, x**2 - z**2

    def flipped(self, values: np.ndarray) -> np.ndarray:
        return _stored(*(-each for each in _vector(values.astype(np.complex128))))

    def turned(self, values: np.ndarray) -> np.ndarray:
        x, y, z = _vector(values.astype(np.complex128))
        return _stored(y, z, x)

    def binned(self, values: np.ndarray, bins: int, tails: bool = False) -> Coded:
        """Cells of the equal-area map. With `tails`, each is halved until few sites lie in it."""
        edges = np.linspace(0, 4**BITS, bins + 1).astype(np.int64)
        if tails:
            sample, edges = np.sort(_cell(spread_sample(values)), axis=None), edges[[0, -1]]
            for _ in range(2 * BITS):
                full = np.diff(np.searchsorted(sample, edges)) > max(64, len(sample) >> 13)
                edges = np.union1d(edges, (edges[:-1] + edges[1:])[full] // 2)
        log_areas = np.log(np.diff(edges) * (SPHERE / 4**BITS))
        states = np.empty(values.shape, np.min_scalar_type(len(log_areas) - 1))
        log_jacobian = np.empty(len(values))
        for part in parts(values):
            states[part] = np.searchsorted(edges, _cell(values[part]), side="right") - 1
            log_jacobian[part] = log_areas[states[part]].reshape(-1, values[0].size).mean(axis=1)
        return Coded(states, discrete_sites(len(log_areas)), log_jacobian)

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        if not (flip or rotation):
            return values
        x, y, z = self.lift(values) * (1 - 2 * (random & 1) if flip else 1)
        if rotation:
            first, height, second = (((random >> at) % 2**13 + 0.5) / 2**13 for at in (1, 14, 27))
            y, z = _turn(y, z, 2 * math.pi * first)
            x, y = _turn(x, y, torch.acos(2 * height - 1))
            y, z = _turn(y, z, 2 * math.pi * second)
        # The two forms of 1 + x are each exact on their own side of the sphere.
        below = torch.where(x > 0, 1 + x, (y * y + z * z) / (1 - x))
        return torch.complex((y + 1e-9 * (below == 0)) / (below + 1e-18), z / (below + 1e-18))

    @property
    def own(self) -> int:
        return 0 if self.invariant else 9

    def lift(self, values: Tensor) -> Tensor:
        return torch.stack(_vector(values))

    def vector(self, values: Tensor, table: Any) -> Tensor:
        return values.movedim(0, -1)

    def own_inputs(self, reference: Tensor, table: Any) -> Tensor:
        """The whole frame, in which a fixed field is linear."""
        return _frame(reference).flatten(0, 1)[..., 0].movedim(0, -1)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        frame = _frame(reference) * (math.sqrt(2) / self.step)
        frame[:, 0] /= math.sqrt(2) * self.step
        along, *across = _seen(window, frame)
        return [*across, along.sub_(1 / self.step**2)]


def _dot(first: Any, second: Any) -> Any:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _vector(stored: Any) -> list[Any]:
    """(x, y, z) of an array or a tensor."""
    y, z = stored.real, stored.imag
    scale = 2 / (1 + y * y + z * z)
    return [scale - 1, scale * y, scale * z]


def _stored(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    length, across = np.sqrt(x * x + y * y + z * z), y + 1j * z
    across = np.where((x < 0) & (np.abs(across) < 1e-9), 1e-9, across)
    below = np.where(x > 0, length + x, np.abs(across) ** 2 / (length + np.abs(x)))
    return (across / below).astype(np.complex64)


def _turn(first: Tensor, second: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    cos, sin = angle.cos(), angle.sin()
    return first * cos - second * sin, first * sin + second * cos


def _frame(pole: Tensor) -> Tensor:
    """(component, axis, ...): the pole and two axes across it, smooth but where x changes sign."""
    x, y, z = pole
    sign = (x >= 0) * 2.0 - 1
    bend = -1 / (sign + x)
    mixed = y * z * bend
    rows = [x, -sign * y, -z, y, 1 + sign * y * y * bend, mixed]
    rows += [z, sign * mixed, sign + z * z * bend]
    return torch.stack(rows).unflatten(0, (3, 3))


def _seen(vectors: Tensor, frame: Tensor) -> Tensor:
    """Their components along the frame's axes."""
    return (vectors[0] * frame[0]).addcmul_(vectors[1], frame[1]).addcmul_(vectors[2], frame[2])


def _cell(stored: np.ndarray) -> np.ndarray:
    """The bits of height and longitude in turn, so that a range of numbers is a patch."""
    x, y, z = _vector(stored.astype(np.complex128))
    key = np.zeros(stored.shape, np.int64)
    for coordinate in (z, np.arctan2(y, x) / np.pi):
        bits = ((coordinate + 1) * 2 ** (BITS - 1)).astype(np.int64).clip(0, 2**BITS - 1)
        for shift in (16, 8, 4, 2, 1):
            bits = (bits | bits << shift) & (2**64 - 1) // (2**shift + 1)
        key = key << 1 | bits
    return key


def _principal_axes(sample: np.ndarray) -> np.ndarray:
    """As columns, the most favoured first. Refuses directions that have no density."""
    distinct, counts = np.unique(sample @ [1, math.e, math.pi], return_counts=True)
    if counts.max() > 10 + 0.002 * len(sample):
        cause = f"{counts.max() / len(sample):.1%} of the sites point exactly one way"
        effect = f"among {len(distinct)} ways, so the entropy over solid angle is not finite"
        remedy = "Leave out pinned places with mask, or number the ways and give kind=discrete."
        raise InputError(f"{cause}, {effect}. {remedy}")
    spread = np.linalg.eigvalsh(np.cov((sample / np.linalg.norm(sample, axis=1)[:, None]).T))
    if spread[0] < 1e-5 * spread[2] ** 2:
        cause = "The directions keep to one circle, so their entropy over solid angle is not finite"
        raise InputError(f"{cause}. Give their angle round it, from arctan2.")
    axes = np.linalg.eigh(sample.T @ sample)[1][:, ::-1]
    return axes * np.where(sample.mean(axis=0) @ axes < 0, -1, 1)

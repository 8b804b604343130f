"""Sites that hold an angle."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.lattice.sites.base import Coded, Coupled, Declared, Head, Tensor, torch
from mice.lattice.sites.continuous import Continuous, Mixture, standardise, undo_rounding
from mice.lattice.sites.real import Real
from mice.snapshots import parts, spread_sample

TURN = {"radians": 2 * np.pi, "degrees": 360.0, "turns": 1.0}
NARROW = 0.45  # Angles whose spread in radians is below this are treated as real numbers.


class AngleHead(Head):
    def relative_vector(self, vector: Tensor, reference: Tensor) -> Tensor:
        x, y, cos, sin = vector[..., :1], vector[..., 1:], reference.cos(), reference.sin()
        return torch.cat([x * cos + y * sin, (y * cos - x * sin) / self.sites.step], -1)

    def coupling(self, correlation: float) -> float:
        return super().coupling(correlation) * (2 - correlation**2)

    def couple(self, shift: Tensor, rest: Tensor, reference: Tensor) -> Coupled:
        local = torch.cat([shift[..., :1] + self.strength, shift[..., 1:], rest], -1)
        matrix, multiples = _rotation(rest.shape[-1], rest.device)
        angles = reference * multiples
        with torch.autocast("cuda" if rest.is_cuda else "cpu", enabled=False):
            same, across = (local @ matrix).chunk(2, -1)
            turned = torch.addcmul(same * angles.cos(), across, angles.sin_())
        lead, rest = turned.split([2, rest.shape[-1]], -1)
        return lead, rest, 0.0


class VonMises(Mixture):
    def component(self, target: Tensor, reference: Tensor, shape: list[Tensor]) -> Tensor:
        """Von Mises: p ∝ exp(h·e(θ)), with the parts of h of order one for any spread."""
        change, step = target - reference, self.sites.step
        x, y = (shape[0] + 1) / step**2, shape[1] / step
        size = (x.square() + y.square() + 1e-12).sqrt()
        field = x * change.cos() + y * change.sin()
        return field - size - (2 * math.pi * torch.special.i0e(size)).log()


class Angle(Continuous):
    """Radians from −π to π. A network sees the sine and cosine of the turn from the reference."""

    kind = "angle"
    head, likelihood = AngleHead, VonMises
    reach, components, uniform_entropy = math.pi, 2, math.log(2 * math.pi)

    @classmethod
    def claims(cls, values: np.ndarray) -> bool:
        sample = spread_sample(values)
        if _fills_turn(sample, "radians") or _fills_turn(sample, "degrees"):
            return True
        for unit, turn in TURN.items():
            wraps, extent = _wraps(sample, unit), float(np.ptp(sample)) / turn
            # A field with two wells one turn apart seems to wrap too, but has an empty middle.
            phases = np.histogram(sample / turn % 1, bins=4, range=(0, 1))[0]
            if wraps and (extent <= 1.002 or extent > 2.5) and phases.min() > 0.05 * sample.size:
                return True
            if wraps or _fills_turn(sample, unit):
                remedy = "Give kind=real or kind=angle."
                raise InputError(f"The values may be real numbers or angles in {unit}. {remedy}")
        return False

    @classmethod
    def code(cls, values: np.ndarray, declared: Declared) -> Coded:
        """Narrow angles become reals about their mean."""
        cls.require_numbers(values)
        unit, symmetries, findings = declared.angle_unit, declared.symmetries, declared.findings
        if unit == "auto":
            unit = detect_angle_unit(values)
            findings.note("angle_unit", f"The angles are read as {unit}; angle_unit changes that.")
        angles = undo_rounding(values, declared)
        angles *= np.float32(2 * np.pi / TURN[unit])
        mean = np.exp(1j * spread_sample(angles)).mean()
        centre = np.angle(mean.real if "flip" in symmetries else mean)
        narrow = "rotation" not in symmetries and abs(mean) > np.exp(-(NARROW**2) / 2)
        for part in parts(angles):
            angles[part] = _wrapped(angles[part] - (centre if narrow else 0))
        if narrow:
            slopes = np.zeros_like(angles) if declared.local else None
            return Coded(angles, Real(), standardise(angles, "flip" in symmetries, slopes), slopes)
        return Coded(angles, cls(invariant="rotation" in symmetries), np.zeros(len(values)))

    def similarity(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.cos(first - second)

    def features(self, values: np.ndarray) -> np.ndarray:
        return (np.cos(values) + 1j * np.sin(values)).astype(np.complex64, copy=False)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.sin(values), np.cos(values)

    def opposite(self, values: np.ndarray) -> np.ndarray:
        return values - np.copysign(np.float32(np.pi), values)

    def levelled(self, values: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        """Angles that are pinned, each in its own direction, are measured from it."""
        mean = self.features(values[chosen]).mean(axis=0)
        if np.abs(mean).mean() < np.exp(-(NARROW**2) / 2):
            return values, 0.0
        return _wrapped(values - np.angle(mean)), 0.0

    def shuffled(self, values: Tensor, random: Tensor, flip: bool, rotation: bool) -> Tensor:
        values = super().shuffled(values, random, flip, rotation)
        turn = ((random >> 1) % 2**20).float() * (2 * math.pi / 2**20)
        return values + turn if rotation else values

    def product(self, first: Tensor, second: Tensor) -> Tensor:
        return (first - second).cos_()

    def vector(self, values: Tensor, table: Any) -> Tensor:
        return torch.stack([values.cos(), values.sin()], -1)

    def relative(self, window: Tensor, reference: Tensor, table: Any) -> list[Tensor]:
        turn = window - reference
        return [turn.sin().div_(self.step), turn.cos_().sub_(1).div_(self.step**2)]


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


@cache
def _rotation(rank: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """[A B] and m, such that v A cos mθ + v B sin mθ is the outputs v, turned by θ.

    The leading vector and half of the rest turn once, a quarter turn twice, and the others stay.
    """
    once, twice = rank // 4, rank // 8
    sizes = [1, 1, once, once, twice, twice, rank - 2 * (once + twice)]
    with torch.inference_mode(False):
        x, y, x1, y1, x2, y2, plain = torch.eye(rank + 2, device=device).split(sizes, 1)
        order: list[Any] = [(x, -y, 1), (y, x, 1), (x2, -y2, 2), (y2, x2, 2), (plain, plain, 0)]
        order += [(x1, -y1, 1), (y1, x1, 1)]
        matrix = torch.cat([each[k] for k in (0, 1) for each in order], 1)
        return matrix.float(), torch.cat([m * each.sum(0) for each, _, m in order]).float()


def detect_angle_unit(values: np.ndarray) -> str:
    sample = spread_sample(values)
    if shown := next((u for test in (_fills_turn, _wraps) for u in TURN if test(sample, u)), None):
        return shown
    if np.abs(sample).max() <= 2 * np.pi * 1.001:
        return "radians"
    cause = f"Angles from {sample.min():.4g} to {sample.max():.4g} do not show their unit."
    raise InputError(f"{cause} Give angle_unit=radians, degrees or turns.")


def _fills_turn(sample: np.ndarray, unit: str) -> bool:
    """Whether the values reach both ends of [0, 1] or [−½, ½] turns, and pass neither."""
    low, high = float(sample.min()) / TURN[unit], float(sample.max()) / TURN[unit]
    slack = min(0.02, 0.003 + 20 / sample.size)
    return any(-1e-3 <= low - s <= slack and -1e-3 <= s + 1 - high <= slack for s in (0, -0.5))


def _wraps(sample: np.ndarray, unit: str) -> bool:
    """Whether neighbours that are far apart as numbers are close on the circle.

    The differences of a real field thin out with size. Those of angles gather again near one
    whole turn.
    """
    steps = np.abs(np.diff(sample.astype(np.float64), axis=-1)).ravel() / TURN[unit]
    between, near_turn, beyond = (np.sum(np.abs(steps - size) < 0.125) for size in (0.5, 1, 1.5))
    floor = max(between, beyond)
    return bool(near_turn > 1.3 * floor + 6 * np.sqrt(floor + 4))

"""The square-lattice XY model, E = −Σ cos(θ_i − θ_j) − H Σ cos θ_i."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy import ndarray

from mice import theory
from mice.kernels import foresee, index, inline, kernel, skip, uniform
from mice.systems.chains import Chain
from mice.systems.lattice import SQUARE, SpinChain, SpinSystem

_BELOW_PI = np.nextafter(np.float32(np.pi), np.float32(0))  # float32(π) exceeds π.
_TABLE_SIZE = 32  # On a smaller torus the entropy departs from the table's by over 0.002.
_AHEAD = 128  # Random numbers that are foreseen at a time.


@dataclass(frozen=True)
class XY(SpinSystem):
    """Angles in [−π, π) on a square torus, with the field along θ = 0."""

    temperature: float = 0.9
    field: float = 0.0
    size: int = 64
    snapshots: int = 4000

    kind: ClassVar[str] = "angle"

    @property
    def symmetries(self) -> tuple[str, ...]:
        return ("flip", *(() if self.field else ("rotation",)), "mirror", "half_turn", "transpose")

    def chain(self, generator: np.random.Generator) -> Chain:
        return _XYChain(self, generator)

    def reference(self) -> float | None:
        """The tabulated entropy, where there is one and the torus is large enough for it."""
        return theory.xy_entropy(self.temperature, self.field) if self.size >= _TABLE_SIZE else None


class _XYChain(SpinChain):
    """Holds each spin as the complex number exp(iθ), so that no move needs trigonometry."""

    longest_spacing = 100

    def __init__(self, system: XY, generator: np.random.Generator) -> None:
        super().__init__(system, generator, SQUARE)
        # An ordered start has no vortices or twists to trap.
        self.spins = np.full(self.count, -1 if system.field < 0 else 1, np.complex128)
        self.clusters = 1

    def prepare(self) -> None:
        self.advance(16)
        self.tune_clusters(cover=0.5, rounds=6)

    def measure(self) -> tuple[float, ...]:
        bonds, total = _sums(self.spins, self.neighbours)
        return -(bonds + self.system.field * total.real) / self.count, abs(total) / self.count

    def snapshot(self) -> ndarray:
        turn = 1 if self.system.field else np.exp(2j * np.pi * self.generator.random())
        angles = np.angle(self.spins * turn).astype(np.float32)
        return angles.clip(-_BELOW_PI, _BELOW_PI).reshape(self.system.size, -1)

    def step(self, steps: int) -> int:
        model = self.system.temperature, self.system.field
        return _steps(self.spins, self.neighbours, model, self.clusters, steps, self.rng)


@kernel
def _steps(
    spins: ndarray, neighbours: ndarray, model: tuple, clusters: int, steps: int, rng: ndarray
) -> int:
    """Local sweeps and clusters. Returns the sites that clusters reached."""
    temperature, field = model
    members = np.empty(spins.size + 1, np.uint32)  # A spare place for one that does not join.
    reached = 0
    for _ in range(steps):
        for _ in range(2):
            _metropolis(spins, neighbours, temperature, field, rng)
            _over_relax(spins, neighbours, field)
        for _ in range(clusters):
            reached += _wolff(spins, neighbours, model, members, rng)
    return reached


@inline
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _local_field(spins: ndarray, neighbours: ndarray, field: float, site: int) -> complex:
    total = complex(field, 0)
    for k in range(4):
        total += spins[neighbours[np.uint32(site), k]]
    return total


@inline
def _metropolis(
    spins: ndarray, neighbours: ndarray, temperature: float, field: float, rng: ndarray
) -> None:
    """Turn each spin by 2 arctan t, with t uniform in a range that follows the thermal spread."""
    reach = min(1.5 * math.sqrt(temperature / (4 + abs(field))) * (1 + temperature / 2), 2.0)
    uniforms, logs = np.empty(_AHEAD), np.empty(_AHEAD)
    turns = np.empty(_AHEAD // 2, np.complex128)
    for parity in range(2):  # Skipping a site lets the processor overlap successive updates.
        for start in range(parity, spins.size, _AHEAD):
            count = min(_AHEAD, spins.size + 1 - start) // 2
            foresee(rng, uniforms, logs)
            skip(rng, 2 * count)
            for k in range(turns.size):  # A loop of its own, which becomes vector instructions.
                t = reach * (2 * uniforms[2 * k] - 1)
                turns[k] = complex((1 - t * t) / (1 + t * t), 2 * t / (1 + t * t))
            for k in range(count):
                site = np.uint32(start + 2 * k)
                old = spins[site]
                new = old * turns[k]
                new *= 1.5 - 0.5 * _dot(new, new)  # Keeps rounding from changing the length.
                gain = _dot(new - old, _local_field(spins, neighbours, field, site))
                spins[site] = new if temperature * logs[2 * k + 1] < gain else old


@inline
def _over_relax(spins: ndarray, neighbours: ndarray, field: float) -> None:
    """Reflect each spin about its local field, which keeps the energy and moves spin waves."""
    for parity in range(2):
        for site in range(parity, spins.size, 2):
            local = _local_field(spins, neighbours, field, site)
            strength = _dot(local, local)
            if strength > 1e-20:
                spins[site] = 2 * _dot(spins[site], local) / strength * local - spins[site]


@inline
def _wolff(
    spins: ndarray, neighbours: ndarray, model: tuple, members: ndarray, rng: ndarray
) -> int:
    """Reflect one cluster along a random axis, with Metropolis' chance for its field energy.

    Every member changes the field energy with the same sign. So the acceptance is drawn first,
    and a cluster is abandoned as soon as it costs too much.
    """
    temperature, field = model
    angle = 2 * math.pi * uniform(rng)
    axis = complex(math.cos(angle), math.sin(angle))
    budget = -temperature * math.log(uniform(rng))
    members[0] = index(rng, spins.size)
    spins[members[0]] -= 2 * _dot(spins[members[0]], axis) * axis
    uniforms, logs = np.empty(_AHEAD // 4), np.empty(_AHEAD // 4)
    done, size, used = 0, 1, 0
    while done < size and budget >= 0:
        if done % (logs.size // 4) == 0:
            skip(rng, used)
            foresee(rng, uniforms, logs)
            used = 0
        site = members[done]
        done += 1
        before = -_dot(spins[site], axis)
        budget -= 2 * field * axis.real * before
        for k in range(4):  # With no branch, since none could be predicted.
            other = neighbours[site, k]
            along = _dot(spins[other], axis)
            # A member has been reflected already, so its product is negative.
            cost = 2 * before * along / temperature
            tried = (cost > 0) & (size < spins.size)
            joins = tried & (logs[used] > -cost)
            spins[other] -= 2 * joins * along * axis
            members[size] = other
            size, used = size + joins, used + tried
    skip(rng, used)
    if budget < 0:
        for member in members[:size]:
            spins[member] -= 2 * _dot(spins[member], axis) * axis
    return size


@kernel
def _sums(spins: ndarray, neighbours: ndarray) -> tuple[float, complex]:
    """Σ cos(θ_i − θ_j) over bonds, and Σ exp(iθ_i)."""
    bonds, total = 0.0, 0j
    for site in range(spins.size):
        bonds += _dot(spins[site], spins[neighbours[site, 0]] + spins[neighbours[site, 1]])
        total += spins[site]
    return bonds, total

"""Markov chains: equilibrate them, choose their spacing from a pilot run, and record them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mice.findings import warning
from mice.statistics.series import autocorrelation_time
from mice.threads import generators, in_threads, stop_if_cancelled

CHAINS = 4
"""Fixed, so that the snapshots do not depend on the number of cores."""

_SPACING = 3.0  # In autocorrelation times. An exponential correlation has then fallen to 0.05.
_PILOT_TIMES = 100  # Autocorrelation times in each chain's pilot run.
_PILOT_LENGTH = 256  # Measurements in each chain's pilot run.
_UPDATES_PER_CALL = 10**6  # Keeps each kernel call short enough for Ctrl-C to be noticed.


class Chain(ABC):
    """One Markov chain. A step updates every site or particle about once, or a few times."""

    count: int
    """The number of sites or particles."""

    longest_spacing = 1000
    """The most steps between snapshots. A slower chain gives correlated snapshots."""

    @abstractmethod
    def prepare(self) -> None:
        """Approach equilibrium and tune the moves. They must stay fixed afterwards."""

    @abstractmethod
    def step(self, steps: int) -> None:
        """Take a few steps in one kernel call."""

    @abstractmethod
    def measure(self) -> tuple[float, ...]:
        """The observables that must decorrelate, among them the slowest one known."""

    @abstractmethod
    def snapshot(self) -> np.ndarray:
        """The present state. The caller copies it."""

    def advance(self, steps: int) -> None:
        """Take any number of steps, staying open to cancellation."""
        chunk = max(1, _UPDATES_PER_CALL // self.count)
        for done in range(0, steps, chunk):
            stop_if_cancelled()
            self.step(min(chunk, steps - done))


@dataclass(frozen=True, eq=False)
class Record:
    """The chains' output, one chain after another, each in time order.

    Attributes:
        snapshots: Shape (n, ...).
        measurements: `Chain.measure` of each snapshot, shape (observables, n).
        spacing: Steps between snapshots.
        capped: Whether the pilot run asked for more than the longest spacing.
    """

    snapshots: np.ndarray
    measurements: np.ndarray
    spacing: int
    capped: bool

    def warnings(self, remedy: str) -> list[str]:
        """A warning if the snapshots are not independent."""
        time = max(autocorrelation_time(series) for series in self.measurements)
        noise = 4 / math.sqrt(len(self.snapshots))
        if time < 0.8 + noise and not (self.capped and len(self.snapshots) < 100):
            return []
        text = f"Successive snapshots are not independent (autocorrelation time {time:.1f} "
        text += f"snapshots or more) and may be out of equilibrium. {remedy}"
        return [warning("slow_sampler", text)]


def run_chains(start: Callable[[np.random.Generator], Chain], snapshots: int, seed: int) -> Record:
    """Draw nearly independent snapshots from the chains that `start` makes."""
    chains = [start(generator) for generator in generators(seed, CHAINS)]
    in_threads(lambda chain: chain.prepare(), chains)
    wanted = _pilot(chains)
    spacing = min(wanted, chains[0].longest_spacing)

    example = chains[0].snapshot()
    values = np.empty((snapshots, *example.shape), example.dtype)
    measurements = np.empty((len(chains[0].measure()), snapshots))

    def record(number: int) -> None:
        chain = chains[number]
        for row in range(number * snapshots // CHAINS, (number + 1) * snapshots // CHAINS):
            chain.advance(spacing)
            values[row] = chain.snapshot()
            measurements[:, row] = chain.measure()

    in_threads(record, range(CHAINS))
    return Record(values, measurements, spacing, capped=wanted > spacing)


def _pilot(chains: list[Chain]) -> int:
    """The steps between independent snapshots. Ever longer runs also finish the equilibration."""
    stride = 1
    while True:
        traces = np.array(in_threads(partial(_trace, stride=stride), chains))
        time = max(autocorrelation_time(series) for series in np.moveaxis(traces, -1, 0))
        spacing = math.ceil(_SPACING * time * stride)
        if (
            _PILOT_TIMES * time <= _PILOT_LENGTH
            or _SPACING * stride > chains[0].longest_spacing / 2
        ):
            return spacing
        stride *= 2


def _trace(chain: Chain, stride: int) -> list[tuple[float, ...]]:
    trace = []
    for _ in range(_PILOT_LENGTH):
        chain.advance(stride)
        trace.append(chain.measure())
    return trace

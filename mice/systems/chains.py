"""Markov chains: equilibrate them, choose their spacing from a pilot run, and record them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mice.findings import warning
from mice.statistics.series import autocorrelation_time
from mice.threads import generators, in_threads, stop_if_cancelled

CHAINS = 4  # Fixed, so that the snapshots do not depend on the number of cores.
_SPACING = 3.0  # In autocorrelation times. An exponential correlation has then fallen to 0.05.
_PILOT_TIMES = 100  # Autocorrelation times in each chain's pilot run.
_PILOT_LENGTH = 256  # Measurements in each chain's pilot run.
_UPDATES_PER_CALL = 10**6  # Keeps each kernel call short enough for Ctrl-C to be noticed.


class Chain(ABC):
    """One Markov chain. A step updates every site or particle about once, or a few times."""

    count: int  # The number of sites or particles.

    longest_spacing = 1000
    """The most steps between snapshots. A slower chain gives correlated snapshots."""

    def prepare(self) -> None:
        """Approach equilibrium and tune the moves. They must stay fixed afterwards."""
        self.advance(64)

    @abstractmethod
    def step(self, steps: int) -> Any:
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


def run_chains(
    start: Callable[[np.random.Generator], Chain], snapshots: int, seed: int, remedy: str
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Draw nearly independent snapshots from the chains that `start` makes.

    Returns:
        The snapshots, one chain after another and each in time order; their `Chain.measure`,
        (observables, n); and a warning, with the `remedy`, if they are not independent.
    """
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
    time = max(map(autocorrelation_time, measurements))
    if time < 0.8 + 4 / math.sqrt(snapshots) and not (wanted > spacing and snapshots < 100):
        return values, measurements, []
    text = f"Successive snapshots are not independent (autocorrelation time {time:.1f} snapshots "
    text += f"or more) and may be out of equilibrium. {remedy}"
    return values, measurements, [warning("slow_sampler", text)]


def _pilot(chains: list[Chain]) -> int:
    """The steps between independent snapshots. Ever longer runs also finish the equilibration."""
    stride = 1
    while True:
        traces = np.array(in_threads(partial(_trace, stride=stride), chains))
        time = max(map(autocorrelation_time, np.moveaxis(traces, -1, 0)))
        at_the_cap = _SPACING * stride > chains[0].longest_spacing / 2
        if _PILOT_TIMES * time <= _PILOT_LENGTH or at_the_cap:
            return math.ceil(_SPACING * time * stride)
        stride *= 2


def _trace(chain: Chain, stride: int) -> list[tuple[float, ...]]:
    trace = []
    for _ in range(_PILOT_LENGTH):
        chain.advance(stride)
        trace.append(chain.measure())
    return trace

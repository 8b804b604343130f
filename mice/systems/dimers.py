"""Close-packed dimers on the square lattice: a system with a constraint and no energy."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mice import theory
from mice.errors import InputError
from mice.kernels import index, kernel, stream
from mice.snapshots import Sample, Snapshots
from mice.systems.bounds import check, check_sites
from mice.systems.chains import Chain, run_chains
from mice.systems.lattice import SQUARE, neighbour_table


@dataclass(frozen=True)
class Dimers:
    """Every covering of a torus is equally likely. A site holds the direction of its partner:
    0 and 1 for forwards along the two axes, and 2 and 3 for backwards."""

    size: int = 32
    snapshots: int = 1000

    def __post_init__(self) -> None:
        check(self, size=(2, 1024), snapshots=(1,))
        check_sites(self.snapshots, self.size, self.size)
        if self.size % 2:
            raise InputError(f"system.size is {self.size}; dimers cover only a torus of even side.")

    def sample(self, seed: int) -> Sample:
        start = partial(_Worms, self.size)
        values, _, warnings = run_chains(start, self.snapshots, seed, "Lower system.size.")
        return Sample(Snapshots(values, "discrete", True, mask=None, channels=None), {}, warnings)

    def reference(self) -> float:
        return theory.kasteleyn(self.size)


class _Worms(Chain):
    def __init__(self, size: int, generator: np.random.Generator) -> None:
        self.count, self.rng = size**2, stream(generator)
        self.neighbours = neighbour_table(size, SQUARE)
        self.partners = np.tile(np.array([1, 3], np.int8), (size, size // 2))
        self.signs = 1 - 2 * (np.indices((size, size)).sum(axis=0) % 2)

    def step(self, steps: int) -> None:
        _run_worms(self.partners.ravel(), self.neighbours, 8 * steps, self.rng)

    def measure(self) -> tuple[float, ...]:
        """The share of dimers along one axis, and the winding number, which is the slowest."""
        along = self.partners == 1
        return float(along.mean()), float((along * self.signs).sum())

    def snapshot(self) -> np.ndarray:
        return self.partners


@kernel
def _run_worms(partners: np.ndarray, neighbours: np.ndarray, worms: int, rng: np.ndarray) -> None:
    """Split a dimer. One monomer takes a random neighbour from its partner, which then goes on,
    until the two meet."""
    for _ in range(worms):
        tail = np.int64(index(rng, partners.size))
        head, taken = np.int64(neighbours[tail, partners[tail]]), np.int64(-1)
        while taken != tail:
            way = np.int64(index(rng, 4))
            taken = np.int64(neighbours[head, way])
            freed = np.int64(neighbours[taken, partners[taken]])
            partners[head], partners[taken], head = way, way ^ 2, freed

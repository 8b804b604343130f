"""An elementary cellular automaton with noise: a system with a rule and no energy."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from mice.snapshots import Sample, Snapshots
from mice.systems.bounds import check, check_sites
from mice.threads import generators


@dataclass(frozen=True)
class Automaton:
    """Space-time diagrams (snapshots, steps, size) of a ring of cells, from a random first row.

    Attributes:
        rule: Wolfram's number, from 0 to 255.
        noise: The chance that a cell is flipped after the rule has given it its value.
    """

    rule: int = 90
    noise: float = 0.05
    size: int = 64
    steps: int = 64
    snapshots: int = 400

    def __post_init__(self) -> None:
        check(self, rule=(0, 255), noise=(0.0, 1), size=(3,), steps=(2,), snapshots=(1,))
        check_sites(self.snapshots, self.steps, self.size)

    def sample(self, seed: int) -> Sample:
        (generator,), row = generators(seed, 1), (self.snapshots, self.size)
        cells = np.empty((self.snapshots, self.steps, self.size), np.uint8)
        cells[:, 0] = generator.integers(2, size=row)
        for step in range(1, self.steps):
            last = cells[:, step - 1]
            pattern = 4 * np.roll(last, 1, 1) + 2 * last + np.roll(last, -1, 1)
            cells[:, step] = (self.rule >> pattern & 1) ^ (generator.random(row) < self.noise)
        data = Snapshots(cells, "discrete", (False, True), mask=None, channels=None)
        return Sample(data, {"density": float(cells.mean())})

    def reference(self) -> float:
        """Under any rule, a diagram is its first row and its flips."""
        flip = float(entr(self.noise) + entr(1 - self.noise))
        return (math.log(2) + (self.steps - 1) * flip) / self.steps

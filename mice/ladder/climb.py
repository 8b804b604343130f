"""Everything that is measured on the way up the ladder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mice.ladder.levels import Level
from mice.lattice.ensemble import Box
from mice.statistics.measurement import Measurement
from mice.statistics.splits import sampling_error

Rule = Callable[[Sequence[Level]], np.ndarray]
"""Gives the weights of a quantity in terms of the first block and these levels."""


@dataclass(frozen=True)
class Climb:
    """The measurements from which an entropy is composed.

    Attributes:
        inflation: The factor on sampling errors.
        site: The entropy per site of the first block, which is mostly a single site.
        rungs: Each level with its M, smallest first.
        audit: A level, and its M according to an independent critic.
        whole: The entropy of the whole box, where it could be counted outright.
    """

    box: Box
    inflation: float
    site: Measurement
    rungs: Sequence[tuple[Level, Measurement]]
    audit: tuple[Level, Measurement] | None = None
    whole: Measurement | None = None

    @property
    def levels(self) -> list[Level]:
        return [level for level, _ in self.rungs]

    @property
    def measurements(self) -> list[Measurement]:
        return [self.site, *(measured for _, measured in self.rungs)]

    @property
    def resolved(self) -> "Climb":
        """The part below the first unresolved level."""
        statuses = [measured.status for _, measured in self.rungs]
        return self.first([*statuses, "unresolved"].index("unresolved"))

    def first(self, count: int) -> "Climb":
        return replace(self, rungs=self.rungs[:count])

    def value(self, weights: np.ndarray) -> float:
        return float(weights @ [each.value for each in self.measurements])

    def error(self, weights: np.ndarray) -> float:
        """From sampling. Levels share their snapshots, so their influences add before squaring."""
        return sampling_error(
            weights @ [each.influence for each in self.measurements], self.inflation
        )

    def apply(self, rule: Rule) -> float:
        return self.value(rule(self.levels))

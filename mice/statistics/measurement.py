"""One measured number, with what is needed to combine it with others."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Measurement:
    """A number in nats, as a checkpoint stores it.

    `influence` is how far each group of snapshots moves the value. The squares add up to its
    variance, and the influences of a sum are the sums of the influences.
    """

    value: float
    influence: list[float]
    status: str  # "counted", "trained" or "unresolved".
    unfinished: float = 0.0  # How much further training would be likely to raise the bound.
    overfit: float = 0.0  # What the bound lost to learning the training snapshots by heart.
    residual: float = 0.0  # For a count, the bias that its correction may have left.
    details: dict[str, Any] = field(default_factory=dict)  # Steps, seconds, curves, and the start.

    def scaled(self, factor: float) -> "Measurement":
        """A count, times a factor."""
        value, influence = factor * self.value, [factor * each for each in self.influence]
        return Measurement(value, influence, self.status, residual=factor * self.residual)

    def plus(self, value: float, influence: ArrayLike) -> "Measurement":
        """With another number from the same groups added."""
        influence = np.add(self.influence, influence).tolist()
        return replace(self, value=self.value + value, influence=influence)


def group_mean(sums: np.ndarray, counts: np.ndarray) -> tuple[float, np.ndarray]:
    """A mean and its influences, from the sum and the number of terms in each group."""
    mean, groups = sums.sum() / counts.sum(), max(2, int(np.count_nonzero(counts)))
    return float(mean), (sums - mean * counts) / counts.sum() * np.sqrt(groups / (groups - 1))


def trained_mean(sums: np.ndarray, counts: np.ndarray) -> Measurement:
    value, influence = group_mean(sums, counts)
    return Measurement(value, influence.tolist(), "trained")


def shared(first: Measurement, second: Measurement, both: Measurement) -> Measurement:
    """I(A; B) = S(A) + S(B) − S(A, B), and by the same rule S(A, B) from I(A; B). The `residual`
    is that of `both`."""
    influence = (np.add(first.influence, second.influence) - both.influence).tolist()
    return replace(both, value=first.value + second.value - both.value, influence=influence)


def difference(first: Measurement, second: Measurement) -> tuple[float, float]:
    """Of two means over the same snapshots, and its standard error."""
    return first.value - second.value, math.dist(first.influence, second.influence)


def paired_gain(better: Measurement, worse: Measurement) -> float:
    """By how much one bound exceeds another on the same snapshots, beyond the noise."""
    gain, noise = difference(better, worse)
    return max(0.0, gain - noise)

"""One measured number, with what is needed to combine it with others."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Measurement:
    """A number in nats, as a checkpoint stores it.

    Attributes:
        influence: How far each group of snapshots moves the value. The squares add up to its
            variance, and the influences of a sum are the sums of the influences.
        status: "counted", "trained" or "unresolved".
        unfinished: How much further training would be likely to raise the bound.
        overfit: How much of the bound was lost to learning the training snapshots by heart.
        residual: For a count, the bias that its correction may have left.
        details: Steps, seconds, training curves, and where the weights started.
    """

    value: float
    influence: list[float]
    status: str
    unfinished: float = 0.0
    overfit: float = 0.0
    residual: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)

    def scaled(self, factor: float) -> "Measurement":
        """A count, times a factor."""
        influence = [factor * each for each in self.influence]
        return Measurement(
            factor * self.value, influence, self.status, residual=factor * self.residual
        )

    def primitives(self) -> dict[str, Any]:
        return asdict(self)


def group_mean(sums: np.ndarray, counts: np.ndarray) -> tuple[float, np.ndarray]:
    """A mean and its influences, from the sum and the number of terms in each group."""
    mean, groups = sums.sum() / counts.sum(), max(2, int(np.count_nonzero(counts)))
    return float(mean), (sums - mean * counts) / counts.sum() * np.sqrt(groups / (groups - 1))


def paired_gain(better: Measurement, worse: Measurement) -> float:
    """By how much one bound exceeds another on the same snapshots, beyond the noise."""
    noise = np.linalg.norm(np.subtract(better.influence, worse.influence))
    return float(max(0.0, better.value - worse.value - noise))

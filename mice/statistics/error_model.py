"""How far an imperfect network may have left the entropy too high, and what to do about it."""

import math
from dataclasses import dataclass

__all__ = ["Shortfall", "noticeable"]


def noticeable(error: float, sampling: float, particles: bool) -> bool:
    """Whether a part of the error deserves a warning."""
    return error > max(0.04 if particles else 0.002, sampling)


@dataclass(frozen=True)
class Shortfall:
    """The parts of the training error, in the units of the estimate.

    Attributes:
        unfinished: What more training would bring, judged by the gain of its second half.
        overfit: Half the gap between the training and the held-out snapshots.
        weak: What an independent network gained over this one.
        counting: The bias left in the largest counted block.
    """

    unfinished: float = 0.0
    overfit: float = 0.0
    weak: float = 0.0
    counting: float = 0.0

    @property
    def total(self) -> float:
        return math.hypot(self.unfinished, self.overfit, self.weak, self.counting)

    def warnings(self, method: str, sampling: float, particles: bool) -> list[str]:
        width = "critic.width" if method == "ladder" else "chain.width"
        causes = {
            f"Still improving: more training may lower the entropy by {self.unfinished:.2g}. "
            f"Raise {method}.steps.": self.unfinished,
            f"Overfitted: learning the training snapshots by heart cost about "
            f"{self.overfit:.2g}. Give more snapshots, declare their symmetries, or lower "
            f"{method}.steps.": self.overfit,
            f"The network is too weak: a check finds the entropy at least {self.weak:.2g} "
            f"too high. Raise {width} or {method}.steps.": self.weak,
        }
        return [text for text, size in causes.items() if noticeable(size, sampling, particles)]

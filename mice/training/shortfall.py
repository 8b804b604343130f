"""How far an imperfect network may have left the entropy too high, and what to do about it."""

import math
from dataclasses import dataclass

__all__ = ["Shortfall", "noticeable"]


def noticeable(error: float, scale: float, sampling: float) -> bool:
    """Whether a part of the error deserves a warning. `scale` is above 1 for particles."""
    return error > max(0.002 if scale == 1 else 0.04, sampling)


@dataclass(frozen=True)
class Shortfall:
    """The parts of the training error, per site.

    Attributes:
        unfinished: The gain over the last third of training, taken as what more would bring.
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

    def warnings(self, group: str, width: str, scale: float, sampling: float) -> list[str]:
        """`group` and `width` are the names of the settings to change."""
        causes = {
            f"Still improving: the entropy fell by {self.unfinished * scale:.2g} late in "
            f"training. Raise {group}.steps.": self.unfinished,
            f"Overfitted: learning the training snapshots by heart cost about "
            f"{self.overfit * scale:.2g}. Give more snapshots, declare their symmetries, or lower "
            f"{group}.steps.": self.overfit,
            f"The network is too weak: a check finds the entropy at least {self.weak * scale:.2g} "
            f"too high. Raise {width} or {group}.steps.": self.weak,
        }
        return [text for text, size in causes.items() if noticeable(size * scale, scale, sampling)]

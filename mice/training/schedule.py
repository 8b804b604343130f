"""How long a network trains, at what rate, and when it is validated."""

import math
from dataclasses import dataclass

VALIDATIONS, LONGEST_EPOCH = 8, 500
FEWEST_STEPS = 32
RISE = 5  # Steps in which the rate of an averaged network reaches its peak.
PATIENCE = 2000  # Steps without a new high of the smoothed bound that make a plateau.


@dataclass
class Schedule:
    """Each quantity is a function of the steps `done`, so a run may resume after any step.

    Attributes:
        rule: "annealed": the rate falls to zero. "averaged": it stays high, and the result is a
            running average of the weights, so training can stop at any time. "plateau": it is
            constant, until the smoothed bound stops rising.
        fewest, enough: If `fewest` is at most half the steps, an averaged network stops once it
            has taken so many and its second half has gained less than `enough`.
    """

    rule: str
    steps: int
    peak_rate: float
    stopped: bool = False
    fewest: float = math.inf
    enough: float = 0.0

    @property
    def _may_stop(self) -> bool:
        return self.rule == "averaged" and 2 * self.fewest <= self.steps

    def rate(self, done: int) -> float:
        """Under the first two rules."""
        if self.rule == "averaged":
            return self.peak_rate * min((done + 1) / RISE, 1 - 0.7 * done / self.steps)
        progress = (done + 0.5) / self.steps
        return self.peak_rate * max(0, min(progress / 0.05, (1 - progress) / 0.95))

    def epoch(self, done: int) -> range:
        """The steps to the next validation. If training may stop, four epochs make the fewest
        steps, and later ones grow."""
        end, usual = 0, min(math.ceil(self.steps / VALIDATIONS), LONGEST_EPOCH)
        while end <= done:
            end += max(math.ceil(self.fewest / 4), end // 3) if self._may_stop else usual
        return range(done, min(self.steps, end))

    def shorten(self, share: float) -> None:
        self.steps = math.ceil(self.steps * share)
        self.fewest = max(FEWEST_STEPS, self.fewest * share)

    def review(self, done: int, highest: float, gain: float, noise: float) -> None:
        """End training if the rule says so, given the step of the `highest` smoothed bound and
        the `gain` of the second half on validation."""
        self.stopped = self.rule == "plateau" and done - highest >= PATIENCE
        if self._may_stop and done >= self.fewest and gain < max(self.enough, noise):
            self.steps = done

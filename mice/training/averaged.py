"""Training that may stop at any time, because its result is a running average of the weights."""

import copy
import math
from typing import Any

from mice.statistics import error_model
from mice.training.module import SLACK, BoundModule

FEWEST_STEPS = 32

RISE = 5
"""Steps in which the rate reaches its peak."""


class AveragedModule(BoundModule):
    """The rate stays high, and the average takes out its jitter, as annealing would.

    Between epochs, and so in validation, the network holds the average. If `fewest` is at most
    half the steps, training stops once it has taken so many and its second half has gained less
    than `enough`. Under the plateau rule none of this applies.
    """

    fewest, enough = math.inf, 0.0
    unfinished = error_model.UNFINISHED_AVERAGE

    @property
    def _averages(self) -> bool:
        return self.settings.stop == "schedule"

    @property
    def _may_stop(self) -> bool:
        return self._averages and 2 * self.fewest <= self.steps

    def shorten(self, share: float) -> None:
        super().shorten(share)
        self.fewest = max(FEWEST_STEPS, self.fewest * share)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["fewest"] = self.fewest

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.fewest = checkpoint.get("fewest", math.inf)

    def rate_share(self) -> float:
        return min((self.done + 1) / RISE, 1 - 0.7 * self.done / self.steps)

    def remember(self) -> None:
        if not self._averages:
            super().remember()

    def epoch_steps(self) -> range:
        """Four epochs make the fewest steps, and later ones grow."""
        if not self._may_stop:
            return super().epoch_steps()
        end = 0
        while end <= self.done:
            end += max(math.ceil(self.fewest / 4), end // 3)
        return range(self.done, min(self.steps, end))

    def on_train_batch_end(self, *_: Any) -> None:
        """Step t weighs about t² in the average."""
        if self._averages:
            weights = self.network.state_dict()
            average = self.kept.get("average") or copy.deepcopy(weights)
            for name, value in weights.items():
                if value.is_floating_point():
                    average[name].lerp_(value, 3 / (self.done + 2))
            self.kept["average"] = average

    def on_train_batch_start(self, *_: Any) -> None:
        if "stepped" in self.kept:
            self.network.load_state_dict(self.kept.pop("stepped"))

    def on_validation_start(self) -> None:
        self._hold_average()

    def on_train_end(self) -> None:
        self._hold_average()

    def _hold_average(self) -> None:
        if "average" in self.kept and "stepped" not in self.kept:
            self.kept["stepped"] = copy.deepcopy(self.network.state_dict())
            self.network.load_state_dict(self.kept["average"])

    def record(self, score: float, samples: int) -> dict[str, float]:
        point = super().record(score, samples)
        if self._averages:
            self.kept[f"step {self.done}"] = copy.deepcopy(self.network.state_dict())
            midway = min(self.curve, key=lambda each: abs(each["step"] - self.done / 2))
            self.kept["midway"] = self.kept.get(f"step {midway['step']}", self.kept["midway"])
            for earlier in self.curve[: self.curve.index(midway)]:
                self.kept.pop(f"step {earlier['step']}", None)
            settled = score - midway["validation"] < max(self.enough, SLACK / samples)
            if settled and self._may_stop and self.done >= self.fewest:
                self.steps = self.done
        return point

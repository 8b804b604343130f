"""The LightningModule behind every trained stage: a network that raises a lower bound."""

import copy
import math
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor, nn

from mice.errors import RunError
from mice.settings import Training
from mice.training.schedule import Schedule
from mice.training.soap import Soap
from mice.training.stream import Batch

AVERAGE_RATE = 1e-3  # The rate of the paper's exponential average of M.
PROGRESS = ("curve", "kept", "kept_step")
SCHEDULE = ("steps", "peak_rate", "stopped", "fewest")
SLACK = 6  # The scores of two good sets of weights on n samples differ by about this over n.


class BoundModule(pl.LightningModule):
    """Training, validation and everything that a resumed run needs to go on exactly.

    The step count is the module's own, so a checkpoint is valid after any step. The host reads
    from the device only in validation, after each epoch, which is an eighth of the steps. It then
    logs `raw`, `smoothed` and `validation`, which rise, and `val_loss`, which falls.

    `kept` holds other weights: the "best" on validation, those of "midway" to judge later progress
    against, and under the averaged rule the "average", which the network has between epochs.
    """

    momentum = 0.9  # Of SOAP.
    warm_rate = 0.5  # The factor on the peak rate after a warm start, so that less is unlearnt.
    clips = False
    rule = "annealed"  # Of its schedule, unless the settings ask for the plateau.

    def __init__(self, network: nn.Module, training: Training, steps: int) -> None:
        super().__init__()
        self.network, self.settings = network, training
        rule = "plateau" if training.stop == "plateau" else self.rule
        self.schedule = Schedule(rule, steps, training.learning_rate)
        self.average: Tensor = nn.Buffer(torch.zeros(()))
        self.done = self.kept_step = 0
        self.prior = 0.0  # The strength of a Gaussian prior on the weights, per training sample.
        self.curve: list[dict[str, float]] = []
        self.kept: dict[str, dict[str, Tensor]] = {}
        self.latest = torch.zeros(())
        self.stage = "level"  # The prefix of its curves in the loggers.
        self._scores: list[tuple[Tensor, int]] = []

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss, and the bound on this batch."""
        raise NotImplementedError

    def score(self, batch: Batch) -> Tensor:
        """What one held-out batch gives to `pooled`."""
        return -self.objective(batch)[0]

    def samples(self, batch: Batch) -> int:
        return len(next(iter(batch.values())))

    def pooled(self, scores: list[Tensor]) -> float:
        """The number by which weights are compared; higher is better."""
        return sum(map(float, scores)) / len(scores)

    def description(self) -> dict[str, Any]:
        """Primitives from which the module can be built again."""
        return {}

    def adopt(self, weights: dict[str, Tensor]) -> None:
        """Start from another stage's weights, padded with zeros or cut where shapes differ."""
        for name, target in self.network.state_dict().items():
            source = weights.get(name)
            if source is not None and source.ndim == target.ndim:
                common = tuple(map(slice, map(min, source.shape, target.shape)))
                target.zero_()[common] = source[common].to(target.device)

    def setup(self, stage: str) -> None:
        self.clips = bool(self.trainer.gradient_clip_val)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Mixed precision refuses to clip the gradients of a fused optimiser.
        adam = partial(torch.optim.Adam, betas=(0.9, 0.99), fused=not self.clips)
        soap, asked = partial(Soap, momentum=self.momentum), self.settings
        kind: Any = adam if asked.optimizer == "adam" else soap
        weights = self.network.parameters()
        self.optimizer = kind(weights, lr=asked.learning_rate, weight_decay=asked.weight_decay)
        return self.optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for parameter in self.network.parameters() if self.prior else ():
            if parameter.grad is not None:
                parameter.grad.add_(parameter.detach(), alpha=self.prior)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        loss, bound = self.objective(batch)
        self.latest = bound.detach().float()
        self.average.lerp_(self.latest, AVERAGE_RATE)
        if self.schedule.rule != "plateau":
            self.optimizer.param_groups[0]["lr"] = self.schedule.rate(self.done)
        self.done += 1
        # Midway is a mean over a stretch. The weights of any one step would differ from the last
        # mainly by the jitter of a high rate.
        first, last = int(0.45 * self.schedule.steps) + 1, 0.6 * self.schedule.steps
        if self.schedule.rule != "averaged" and first <= self.done <= max(first, last):
            self._blend("midway", 1 / (self.done - first + 1))
        return loss

    def _weights(self) -> dict[str, Tensor]:
        return copy.deepcopy(self.network.state_dict())

    def _blend(self, name: str, share: float) -> None:
        """Move the kept weights of this name towards the network's."""
        if share == 1 or name not in self.kept:
            self.kept[name] = self._weights()
        for key, value in self.network.state_dict().items():
            if value.is_floating_point():
                self.kept[name][key].lerp_(value, share)

    def on_train_batch_start(self, *_: Any) -> None:
        if "stepped" in self.kept:
            self.network.load_state_dict(self.kept.pop("stepped"))

    def on_train_batch_end(self, *_: Any) -> None:
        if self.schedule.rule == "averaged":
            self._blend("average", 3 / (self.done + 2))  # Step t weighs about t².

    def on_validation_start(self) -> None:
        if "average" in self.kept and "stepped" not in self.kept:
            self.kept["stepped"] = self._weights()
            self.network.load_state_dict(self.kept["average"])

    on_train_end = on_validation_start

    @property
    def finished(self) -> bool:
        return self.schedule.stopped or self.done >= self.schedule.steps

    @property
    def bound(self) -> float:
        """Its moving average in training, at the last validation."""
        return self.curve[-1]["smoothed"] if self.curve else 0.0

    def on_fit_start(self) -> None:
        if self.trainer.max_steps > 0:
            self.schedule.steps = self.trainer.max_steps

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        with torch.autocast(self.device.type, enabled=False):
            self._scores.append((self.score(batch), self.samples(batch)))

    def on_validation_epoch_end(self) -> None:
        (scores, sizes), self._scores = zip(*self._scores, strict=True), []
        point = {"validation": self.pooled(list(scores))}
        if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            point = self.record(point["validation"], sum(sizes))
        curves = {f"{self.stage}/{name}": float(value) for name, value in point.items()}
        self.log_dict({**curves, "step": float(self.done)})
        plain = {name: value for name, value in point.items() if name != "step"}
        self.log_dict({**plain, "val_loss": -point["validation"]}, logger=False)

    def on_train_epoch_end(self) -> None:
        self.trainer.should_stop |= self.finished

    def record(self, score: float, samples: int) -> dict[str, float]:
        """Add a point to the curves, keep the best weights, and review the schedule."""
        raw, smoothed = float(self.latest), float(self.average)
        smoothed /= 1 - (1 - AVERAGE_RATE) ** self.done
        point = {"step": self.done, "raw": raw, "smoothed": smoothed, "validation": score}
        if not all(map(math.isfinite, point.values())):
            cause = f"Training diverged by step {self.done}: the loss is not finite."
            raise RunError(f"{cause} Lower {type(self.settings).__name__.lower()}.learning_rate.")
        # Later weights are the better ones, unless validation shows otherwise beyond its noise.
        slack = SLACK / samples if self.schedule.rule != "plateau" else 0.0
        if all(score > earlier["validation"] - slack for earlier in self.curve):
            self.kept_step = self.done
            self.kept["best"] = self._weights()
        self.kept.setdefault("midway", copy.deepcopy(self.kept["best"]))
        self.curve.append(point)
        midway = min(self.curve, key=lambda each: abs(each["step"] - self.done / 2))
        if self.schedule.rule == "averaged":
            self.kept[f"step {self.done}"] = self._weights()
            self.kept["midway"] = self.kept.get(f"step {midway['step']}", self.kept["midway"])
            for earlier in self.curve[: self.curve.index(midway)]:
                self.kept.pop(f"step {earlier['step']}", None)
        highest = max(self.curve, key=lambda each: each["smoothed"])["step"]
        self.schedule.review(self.done, highest, score - midway["validation"], slack)
        return point

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["hyper_parameters"] = self.description()
        checkpoint |= {name: getattr(self, name) for name in PROGRESS}
        checkpoint |= {name: getattr(self.schedule, name) for name in SCHEDULE}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        vars(self).update({name: checkpoint[name] for name in PROGRESS})
        vars(self.schedule).update({name: checkpoint.get(name, math.inf) for name in SCHEDULE})
        self.done = checkpoint["global_step"]

    def on_train_start(self) -> None:
        self.kept = move_data_to_device(self.kept, self.device)

    def checkpoint(self) -> dict[str, Any]:
        """The state of unfinished training."""
        state = {"state_dict": self.state_dict(), "global_step": self.done}
        self.on_save_checkpoint(state)
        return {**state, "optimizer_states": [self.optimizer.state_dict()]}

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
from mice.statistics import error_model
from mice.training.soap import Soap
from mice.training.stream import Batch

AVERAGE_RATE = 1e-3
"""The rate of the paper's exponential average of M."""

PROGRESS = ("steps", "peak_rate", "stopped", "curve", "kept", "kept_step")
VALIDATIONS, LONGEST_EPOCH = 8, 500

SLACK = 6
"""The scores of two good sets of weights on n samples differ by about this over n."""

PATIENCE = 2000
"""Steps without a new high of that average that make a plateau."""


class BoundModule(pl.LightningModule):
    """Training, validation and everything that a resumed run needs to go on exactly.

    The step count is the module's own, so a checkpoint is valid after any step. The host reads
    from the device only in validation, after each epoch, which is an eighth of the steps. It then
    logs `raw`, `smoothed` and `validation`, which rise, and `val_loss`, which falls.
    """

    average: Tensor
    momentum = 0.9
    """Of SOAP."""
    warm_rate = 0.5
    """The factor on the peak rate after a warm start, so that less is unlearnt."""
    unfinished: float = error_model.UNFINISHED

    def __init__(self, network: nn.Module, training: Training, steps: int) -> None:
        super().__init__()
        self.network, self.settings, self.steps = network, training, steps
        self.register_buffer("average", torch.zeros(()))
        self.done, self.stopped, self.peak_rate = 0, False, training.learning_rate
        self.kept_step = 0
        self.prior = 0.0
        """The strength of a Gaussian prior on the weights, per training sample."""
        self.curve: list[dict[str, float]] = []
        self.kept: dict[str, dict[str, Tensor]] = {}
        self.optimizer_state: dict[str, Any] | None = None
        self.latest = self.average
        self.stage = "level"
        """The prefix of its curves in the loggers."""
        self._scores: list[tuple[Tensor, int]] = []

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss, and the bound on this batch."""
        raise NotImplementedError

    def score(self, batch: Batch) -> Tensor:
        """What one held-out batch gives to `pooled`."""
        return -self.objective(batch)[0]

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

    def shorten(self, share: float) -> None:
        self.steps = math.ceil(self.steps * share)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        kind: Any = (
            partial(Soap, momentum=self.momentum)
            if self.settings.optimizer == "soap"
            else partial(torch.optim.Adam, betas=(0.9, 0.99), fused=True)
        )
        self.optimizer = kind(
            self.network.parameters(),
            lr=self.settings.learning_rate,
            weight_decay=self.settings.weight_decay,
        )
        if self.optimizer_state:
            self.optimizer.load_state_dict(self.optimizer_state)
        return self.optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for parameter in self.network.parameters() if self.prior else ():
            if parameter.grad is not None:
                parameter.grad.add_(parameter.detach(), alpha=self.prior)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        loss, bound = self.objective(batch)
        self.latest = bound.detach().float()
        self.average.lerp_(self.latest, AVERAGE_RATE)
        if self.settings.stop == "schedule":
            self.optimizer.param_groups[0]["lr"] = self.peak_rate * self.rate_share()
        self.done += 1
        self.remember()
        return loss

    def rate_share(self) -> float:
        """Of the peak: a short rise, and a fall to zero."""
        progress = (self.done + 0.5) / self.steps
        return max(0, min(progress / 0.05, (1 - progress) / 0.95))

    def remember(self) -> None:
        """Average the weights over a stretch halfway through, to judge later progress against.

        Those of any one step would differ from the last mainly by the jitter of a high rate.
        """
        count = self.done - int(0.45 * self.steps)
        if count == 1:
            self.kept["midway"] = copy.deepcopy(self.network.state_dict())
        elif count > 1 and self.done <= 0.6 * self.steps:
            for name, parameter in self.network.named_parameters():
                self.kept["midway"][name].lerp_(parameter.detach(), 1 / count)

    @property
    def finished(self) -> bool:
        return self.stopped or self.done >= self.steps

    @property
    def bound(self) -> float:
        """Its moving average in training, at the last validation."""
        return self.curve[-1]["smoothed"] if self.curve else 0.0

    def epoch_steps(self) -> range:
        """From now to the next validation."""
        length = min(math.ceil(self.steps / VALIDATIONS), LONGEST_EPOCH)
        return range(self.done, min(self.steps, (self.done // length + 1) * length))

    def on_fit_start(self) -> None:
        if self.trainer.max_steps > 0:
            self.steps = self.trainer.max_steps

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        with torch.autocast(self.device.type, enabled=False):
            self._scores.append((self.score(batch), len(next(iter(batch.values())))))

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
        """Add a point to the curves, keep the best weights, and apply the plateau rule."""
        point = {
            "step": self.done,
            "raw": float(self.latest),
            "smoothed": float(self.average) / (1 - (1 - AVERAGE_RATE) ** self.done),
            "validation": score,
        }
        if not all(map(math.isfinite, point.values())):
            raise RunError(
                f"Training diverged by step {self.done}: the loss is not finite. Lower "
                f"{type(self.settings).__name__.lower()}.learning_rate."
            )
        # Later weights are the better ones, unless validation shows otherwise beyond its noise.
        slack = SLACK / samples if self.settings.stop == "schedule" else 0.0
        if all(score > earlier["validation"] - slack for earlier in self.curve):
            self.kept_step = self.done
            self.kept["best"] = copy.deepcopy(self.network.state_dict())
        self.kept.setdefault("midway", copy.deepcopy(self.kept["best"]))
        self.curve.append(point)
        if self.settings.stop == "plateau":
            peak = max(self.curve, key=lambda each: each["smoothed"])
            self.stopped = self.done - peak["step"] >= PATIENCE
        return point

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["hyper_parameters"] = self.description()
        checkpoint.update({name: getattr(self, name) for name in PROGRESS})

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for name in PROGRESS:
            setattr(self, name, checkpoint[name])
        self.done = checkpoint["global_step"]

    def on_train_start(self) -> None:
        self.kept = move_data_to_device(self.kept, self.device)

    def checkpoint(self) -> dict[str, Any]:
        """The state of unfinished training."""
        state = {"state_dict": self.state_dict(), "global_step": self.done}
        self.on_save_checkpoint(state)
        return {**state, "optimizer_states": [self.optimizer.state_dict()]}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.load_state_dict(checkpoint["state_dict"])
        self.optimizer_state = checkpoint["optimizer_states"][0]
        self.on_load_checkpoint(checkpoint)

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
from mice.training.soap import Soap
from mice.training.stream import Batch

AVERAGE_RATE = 1e-3
"""The rate of the paper's exponential average of M."""

PATIENCE = 2000
"""Steps without a new high of that average that make a plateau."""


class BoundModule(pl.LightningModule):
    """Training, validation and everything that a resumed run needs to go on exactly.

    The step count is the module's own, so a checkpoint is valid after any step. The host reads
    from the device only in `validate`, a few times a stage.
    """

    average: Tensor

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

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss, and the bound on this batch."""
        raise NotImplementedError

    def held_out(self, batches: list[Batch]) -> float:
        """The score by which weights are compared; higher is better."""
        return -sum(float(self.objective(batch)[0]) for batch in batches) / len(batches)

    def adopt(self, weights: dict[str, Tensor]) -> None:
        """Start from another stage's weights, padded with zeros or cut where shapes differ."""
        for name, target in self.network.state_dict().items():
            source = weights.get(name)
            if source is not None and source.ndim == target.ndim:
                common = tuple(map(slice, map(min, source.shape, target.shape)))
                target.zero_()[common] = source[common].to(target.device)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        kind: Any = (
            Soap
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
            progress = (self.done + 0.5) / self.steps
            rate = self.peak_rate * min(progress / 0.05, (1 - progress) / 0.95)
            self.optimizer.param_groups[0]["lr"] = rate
        self.done += 1
        self._average_midway()
        return loss

    def _average_midway(self) -> None:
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
    def validation_due(self) -> bool:
        return self.done % min(math.ceil(self.steps / 8), 500) == 0 or self.done == self.steps

    def validate(self, batches: list[Batch]) -> dict[str, float]:
        """Add a point to the curves, keep the best weights, and apply the plateau rule."""
        self.eval()
        with torch.no_grad():
            score = self.held_out(batches)
        self.train()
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
        # Annealed weights are the better ones, unless validation shows otherwise beyond its noise.
        samples = sum(len(next(iter(batch.values()))) for batch in batches)
        slack = 6 / samples if self.settings.stop == "schedule" else 0.0
        if all(score > earlier["validation"] - slack for earlier in self.curve):
            self.kept_step = self.done
            self.kept["best"] = copy.deepcopy(self.network.state_dict())
        self.kept.setdefault("midway", copy.deepcopy(self.kept["best"]))
        self.curve.append(point)
        if self.settings.stop == "plateau":
            peak = max(self.curve, key=lambda each: each["smoothed"])
            self.stopped = self.done - peak["step"] >= PATIENCE
        return point

    def checkpoint(self) -> dict[str, Any]:
        """The state of unfinished training."""
        return {
            "state_dict": self.state_dict(),
            "optimizer_states": [self.optimizer.state_dict()],
            "global_step": self.done,
            "steps": self.steps,
            "peak_rate": self.peak_rate,
            "stopped": self.stopped,
            "curve": self.curve,
            "kept": self.kept,
            "kept_step": self.kept_step,
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.load_state_dict(checkpoint["state_dict"])
        self.optimizer_state = checkpoint["optimizer_states"][0]
        self.kept_step = checkpoint["kept_step"]
        self.done, self.steps = checkpoint["global_step"], checkpoint["steps"]
        self.stopped, self.peak_rate = checkpoint["stopped"], checkpoint["peak_rate"]
        self.curve = checkpoint["curve"]
        self.kept = move_data_to_device(checkpoint["kept"], self.device)

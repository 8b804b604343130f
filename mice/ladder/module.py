"""One level as a LightningModule."""

import inspect
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor, nn

from mice.errors import InputError
from mice.ladder.bounds import donsker_varadhan, infonce, pair_scores
from mice.ladder.critics import SeamCritic
from mice.ladder.critics.seam import Ties
from mice.ladder.crops import CropDataModule
from mice.ladder.evaluation import measure_level
from mice.ladder.levels import Level
from mice.lattice.ensemble import Symmetries
from mice.lattice.sites import Sites, describe_sites, stored_sites
from mice.settings import Ladder
from mice.targets import Target, describe
from mice.training.module import BoundModule
from mice.training.stream import Batch

DENOMINATOR_RATE = 0.01
_SEAM = describe(SeamCritic)


class LevelModule(BoundModule):
    """Trains the critic f of one level. The curves are in nats of M.

    The information between two neighbouring blocks is M ≥ ⟨f⟩_joint − ln⟨e^f⟩_marginal.

    Args:
        level, sites: Those of a `CropDataModule`.
        critic: Called as `critic(level=level, sites=sites)` to make the `network`.
        settings: The optimiser, the objective, and the steps unless the Trainer has `max_steps`.

    Returns:
        A LightningModule. After `Trainer.fit`, `information(crops)` gives M and its error.

    Example:
        >>> spins = numpy.random.default_rng(0).integers(2, size=(100, 8, 8))
        >>> crops = mice.CropDataModule(spins, (2, 2))
        >>> batch = crops.draw("train", 16, 0)
        >>> mice.LevelModule(crops.level, crops.sites)(batch["left"], batch["right"]).shape
        torch.Size([16])
    """

    settings: Ladder
    momentum, warm_rate, rule = 0.75, 0.75, "averaged"

    def __init__(
        self,
        level: Level,
        sites: Sites,
        critic: Callable[..., nn.Module] = SeamCritic,
        settings: Ladder | None = None,
    ) -> None:
        settings = settings or Ladder()
        super().__init__(critic(level=level, sites=sites), settings, settings.steps)
        self.level, self.sites, self.critic = level, sites, critic
        self.log_denominator: Tensor = nn.Buffer(torch.zeros(()))
        self.shuffles = 1 if settings.objective == "dv" else 3
        self.ties: Ties | None = None
        self.float()

    def tie(self, symmetries: Symmetries) -> None:
        """Keep the same weights wherever a declared reflection says that they should be."""
        if isinstance(self.network, SeamCritic) and not self.sites.spacing:
            self.ties = Ties(self.network, self.level, symmetries)

    def on_train_start(self) -> None:
        super().on_train_start()
        if self.ties:
            self.ties.to(self.device)
            if not self.ties.are_tied():
                self.ties = None  # The weights come from training without them.

    def on_after_backward(self) -> None:
        if self.ties:
            self.ties.pool_gradients()

    def optimizer_step(self, *arguments: Any, **keywords: Any) -> None:
        super().optimizer_step(*arguments, **keywords)
        if self.ties:
            self.ties.restore()

    def forward(self, left: Tensor, right: Tensor) -> Tensor:
        """The score f of each pair of blocks, (N, *level.crop[, channels]) each."""
        if hasattr(self.network, "embed"):
            return torch.linalg.vecdot(*self.network.embed(left, right))  # type: ignore[operator]
        return self.network(left, right)

    def description(self) -> dict[str, Any]:
        # Through JSON, so that no NumPy number is stored.
        settings = json.loads(json.dumps(asdict(self.settings), default=lambda n: n.item()))
        level, sites, critic = asdict(self.level), describe_sites(self.sites), describe(self.critic)
        return {"level": level, "sites": sites, "critic": critic, "settings": settings}

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = "cpu",
        *,
        strict: bool | None = None,
        weights_only: bool | None = True,
        **given: Any,
    ) -> "LevelModule":
        """From a run's `level_*.ckpt` or a Trainer's checkpoint, never unpickled.

        Keywords replace the stored `level`, `sites`, `critic` and `settings`.
        """
        stored = torch.load(checkpoint_path, map_location="cpu", weights_only=True)
        if "weights" not in stored and "state_dict" not in stored:
            raise InputError(f"{checkpoint_path} holds no network: its level was counted.")
        about = {"level": stored.get("level"), **stored.get("hyper_parameters", {"critic": _SEAM})}
        makers: dict[str, Callable[..., Any]]
        makers = {"level": Level, "sites": stored_sites, "critic": _critic, "settings": Ladder}
        found = {k: makers[k](**v) for k, v in about.items() if v and k not in given} | given
        if missing := {"level", "sites", "critic"} - set(found):
            wanted = ", ".join(f"{name}=..." for name in sorted(missing))
            raise InputError(f"{checkpoint_path} does not describe its level. Give {wanted}.")
        module = cls(**found)
        finished = "weights" in stored
        target, key = (module.network, "weights") if finished else (module, "state_dict")
        target.load_state_dict(stored[key], strict is not False)
        module.curve = (stored["measurement"]["details"] if finished else stored)["curve"]
        return module.to(map_location or "cpu")

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        scores = pair_scores(self.network, batch, self.shuffles)
        if self.settings.objective == "infonce":
            bound, information = infonce(*scores)
            return -bound, information
        joint, log_mean = donsker_varadhan(*scores)
        # Dividing by a moving average of ⟨e^f⟩, and not by this batch's, unbiases the gradient.
        rate = max(DENOMINATOR_RATE, 1 / (self.done + 1) * (1 - 1e-6))
        old, new = self.log_denominator + math.log1p(-rate), log_mean.detach() + math.log(rate)
        self.log_denominator = torch.logaddexp(old, new)
        return (log_mean - self.log_denominator).exp() - joint, joint - log_mean

    def score(self, batch: Batch) -> Tensor:
        """InfoNCE, which no single pair can spoil; or DV's terms, if that is what is trained."""
        scores = pair_scores(self.network, batch, self.shuffles)
        if self.settings.objective == "infonce":
            return infonce(*scores)[0]
        return torch.stack(donsker_varadhan(*scores))

    def pooled(self, scores: list[Tensor]) -> float:
        if self.settings.objective == "infonce":
            return float(torch.stack(scores).mean())
        joint, log_mean = torch.stack(scores).T
        return float(joint.mean() - log_mean.logsumexp(0) + math.log(len(scores)))

    @torch.no_grad()
    def information(self, crops: CropDataModule, noise: float = 0.003) -> tuple[float, float]:
        """M in nats and its standard error, on snapshots that training has not seen."""
        found = measure_level(self.to(crops.device), crops, "test", noise)
        if found.status == "unresolved":
            warnings.warn("This level is unresolved: its M is only a lower bound.", stacklevel=2)
        return found.value, crops.splits.error(found.influence)


def _critic(**config: Any) -> Target:
    """A checkpoint may name a network, and nothing else to be called."""
    target = Target("critic", config)
    if not (inspect.isclass(found := target.resolve()) and issubclass(found, nn.Module)):
        raise InputError(f"{config['_target_']} is no torch.nn.Module. Give critic=... yourself.")
    return target

"""An estimator's view of the world outside it."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from mice.findings import Findings
from mice.settings import Settings


class Workspace:
    """Where checkpoints, curves and progress go. This one keeps nothing; a run keeps them all.

    A stage is one thing that is counted or trained, such as a level, and has one checkpoint.
    """

    keeps_checkpoints = False
    folder: Path | None = None
    loggers: Sequence[Any] = ()  # The Lightning loggers that receive the training curves.

    def load(self, stage: str) -> dict[str, Any] | None:
        """The last checkpoint of a stage."""
        return None

    def save(self, stage: str, checkpoint: dict[str, Any]) -> None:
        """Replace the checkpoint of a stage. It holds primitives and tensors alone."""

    def warm_start(self, stage: str) -> tuple[str, dict[str, Any]] | None:
        """The name of a related run, and its finished checkpoint of this stage."""
        return None

    def expect_training(self, threads: int | str) -> None:
        """The data is sound, and a network will be trained after some other work."""

    def fall_back(self) -> None:
        """From here on, stages are those of the chain, in place of the method first chosen."""

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        """Say what is being worked on."""

    def alert(self, text: str) -> None:
        """Pass on a finding that should not wait for the result."""
        logging.getLogger("mice").info(text)


class Context(NamedTuple):
    """What an estimator is given beside its data."""

    settings: Settings
    seed: int
    workspace: Workspace
    findings: Findings

    @property
    def device(self) -> Any:
        return import_module("mice.training.device").choose_device(self.settings.device)

    def torch_state(self, heavy: bool = False) -> AbstractContextManager:
        """To train within. torch loads only now, so that bad input need not wait for it."""
        return import_module("mice.training.device").torch_state(self.settings.threads, heavy)

"""Run Lightning's Trainer on one stage: quietly, with checkpoints, and stopping cleanly."""

import logging
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment

from mice.errors import InputError
from mice.training.module import BoundModule
from mice.training.stream import Batch, Stream
from mice.training.workspace import Workspace

CHECKPOINT_SECONDS = 2.0


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cpu":
        return torch.device("cpu")
    index = name.partition(":")[2] or "0"
    if not index.isdigit() or int(index) >= torch.cuda.device_count():
        raise InputError(f"device is {name!r}, but torch finds no such GPU. Give device=cpu.")
    return torch.device("cuda", int(index))


@contextmanager
def torch_threads(threads: int | str) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(min(before, 4) if threads == "auto" else int(threads))
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _Watch(pl.Callback):
    """After each step: validate, log, save and stop, each when it is due."""

    def __init__(
        self, stage: str, validation: list[Batch], workspace: Workspace, details: dict[str, Any]
    ) -> None:
        self.stage, self.validation, self.workspace = stage, validation, workspace
        self.details = details
        self.clock = self.saved = time.monotonic()
        self.signal: int | None = None

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, *_: Any) -> None:
        if module.validation_due:
            point = module.validate(self.validation)
            metrics = {f"{self.stage}/{name}": value for name, value in point.items()}
            for logger in trainer.loggers:
                logger.log_metrics(metrics, step=module.done)
            trainer.should_stop = module.stopped
        self.workspace.progress(self.stage, module.done, module.steps)
        now = time.monotonic()
        self.details["seconds"] += now - self.clock
        self.clock = now
        due = now - self.saved > (CHECKPOINT_SECONDS if module.device.type == "cpu" else 30)
        if self.workspace.keeps_checkpoints and (self.signal or due):
            self.workspace.save(self.stage, {**module.checkpoint(), "details": self.details})
            self.saved = now
        if self.signal:
            trainer.should_stop = True


def fit(
    stage: str,
    module: BoundModule,
    stream: Stream,
    validation: list[Batch],
    workspace: Workspace,
    precision: Any,
    details: dict[str, Any],
) -> None:
    """Train `module` for the steps that it has left. `details` goes into each checkpoint."""
    if module.stopped or module.done >= module.steps:
        return
    stream.steps, stream.batch_size = range(module.done, module.steps), module.settings.batch_size
    watch = _Watch(stage, validation, workspace, details)
    with _quiet(), _deferred_signals(watch), torch.inference_mode(False), torch.enable_grad():
        pl.Trainer(
            accelerator=stream.device.type,
            devices=[stream.device.index] if stream.device.type == "cuda" else 1,
            precision=precision,
            max_epochs=1,
            logger=list(workspace.loggers) or False,
            callbacks=[watch],
            # One process, even inside a Slurm job, where Lightning would expect several.
            plugins=[LightningEnvironment()],
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(module, datamodule=stream)
    module.to(stream.device)


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _deferred_signals(watch: _Watch) -> Iterator[None]:
    """Hold SIGINT and SIGTERM until the step is over and saved, then deliver them.

    Left to Lightning, Ctrl-C would strike within a step and SIGTERM would exit with status 0.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, _: Any) -> None:
        watch.signal = number

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except SystemExit:
        if not watch.signal:
            raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
    if watch.signal:
        signal.raise_signal(watch.signal)
        raise SystemExit(128 + watch.signal)

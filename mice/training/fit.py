"""Run Lightning's Trainer on one stage: quietly, with checkpoints, and stopping cleanly."""

import copy
import inspect
import logging
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from mice.errors import InputError, nearest
from mice.settings import Settings
from mice.targets import Target, is_plain
from mice.training.module import BoundModule
from mice.training.stream import Stream
from mice.training.workspace import Context, Workspace

CHECKPOINT_SECONDS = 2.0
SWITCHES = {"checkpointing": Checkpoint, "progress_bar": ProgressBar, "model_summary": ModelSummary}


class _PauseError(Exception):
    """Leaves the Trainer between two steps, so that a signal can be delivered."""


class _Resume(TorchCheckpointIO):
    """Hands the Trainer a stage's checkpoint. Like Lightning's own up to version 1.5, it has a
    `global_step` and no state of the loops, which Lightning then derives from it."""

    def __init__(self, checkpoint: dict[str, Any]) -> None:
        self.checkpoint = checkpoint | {"pytorch-lightning_version": "1.5.0", "epoch": 0}

    def load_checkpoint(self, *_: Any, **__: Any) -> dict[str, Any]:
        return self.checkpoint | {"lr_schedulers": []}


class _Watch(pl.Callback):
    """Before each step: show progress, save when that is due, and pause for a signal."""

    def __init__(self, workspace: Workspace, details: dict[str, Any], others: list[Any]) -> None:
        self.workspace, self.details, self.others = workspace, details, others
        self.clock = self.saved = time.monotonic()
        self.signals: list[int] = []

    def note(self, number: int, _: Any) -> None:
        self.signals.append(number)

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.note)  # Lightning has just put its own there.

    def on_train_batch_start(self, trainer: pl.Trainer, module: Any, *_: Any) -> None:
        self._keep(module)
        if self.signals:
            raise _PauseError

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        if not module.finished:
            module.schedule.steps = module.done  # A callback has stopped it.
        self._keep(module)

    def _keep(self, module: BoundModule) -> None:
        self.workspace.progress(module.stage, module.done, module.schedule.steps)
        now = time.monotonic()
        self.details["seconds"] += now - self.clock
        self.clock = now
        due = now - self.saved > (CHECKPOINT_SECONDS if module.device.type == "cpu" else 30)
        if self.workspace.keeps_checkpoints and (self.signals or due):
            states: Any = [s if is_plain(s := each.state_dict()) else {} for each in self.others]
            extra = {"details": self.details, "callback_states": states}
            self.workspace.save(module.stage, {**module.checkpoint(), **extra})
            self.saved = now


def fit(module: BoundModule, stream: Stream, context: Context, start: dict) -> dict[str, Any]:
    """Train `module` from `start`, which is a checkpoint or has only its `details`. Returns those,
    with the seconds of training."""
    details, states = {"seconds": 0.0, **start["details"]}, start.get("callback_states", [])
    if "global_step" in start:  # It may have no step left for a Trainer to take.
        module.load_state_dict(start["state_dict"])
        module.on_load_checkpoint(start)
    with _callbacks(context.settings, states) as callbacks, _quiet(), torch.enable_grad():
        while not module.finished:
            watch = _Watch(context.workspace, details, callbacks)
            with _deferred_signals(watch), suppress(_PauseError):
                try:
                    trainer = _trainer([watch, *callbacks], stream.device, context)
                    trainer.strategy.checkpoint_io = _Resume(start)
                    path = module.stage if "global_step" in start else None
                    trainer.fit(module, datamodule=stream, ckpt_path=path)
                except MisconfigurationException as error:
                    raise InputError(f"Lightning refuses trainer or callbacks: {error}") from error
            start = module.checkpoint()
    module.to(stream.device)
    return details


def _trainer(callbacks: list[Any], device: torch.device, context: Context) -> pl.Trainer:
    settings, _, workspace, _ = context
    known = inspect.signature(pl.Trainer).parameters
    for key in set(settings.trainer) - set(known):
        hint = nearest(key, known)
        raise InputError(f"trainer.{key} is no argument of Lightning's Trainer. {hint}")
    given = settings.logger if isinstance(settings.logger, list | tuple) else [settings.logger]
    loggers = [each for each in (*workspace.loggers, *given) if each]
    enabled = {k: any(isinstance(each, kind) for each in callbacks) for k, kind in SWITCHES.items()}
    options: dict[str, Any] = {
        "default_root_dir": workspace.folder,
        **{f"enable_{name}": value for name, value in enabled.items()},
        **{key: value for key, value in settings.trainer.items() if value is not None},
        "accelerator": device.type,
        "devices": [device.index] if device.type == "cuda" else 1,
        "precision": settings.precision,
        "max_epochs": -1,
        "num_sanity_val_steps": 0,
        "inference_mode": False,
        "logger": loggers or (len(callbacks) > 1 and DummyLogger()),
        # One process, even inside a Slurm job, where Lightning would expect several.
        "plugins": [LightningEnvironment()],
    }
    return pl.Trainer(callbacks=callbacks, **options)


@contextmanager
def _callbacks(settings: Settings, states: list[dict[str, Any]]) -> Iterator[list[Any]]:
    """The user's callbacks, in their stored states. What one network taught them is then undone,
    or an EarlyStopping would hold the next one to this one's best score."""
    callbacks = [each() if isinstance(each, Target) else each for each in settings.callbacks]
    if not all(isinstance(each, pl.Callback) for each in callbacks):
        raise InputError("Each of callbacks must be a pytorch_lightning.Callback.")
    first = [copy.deepcopy(each.state_dict()) for each in callbacks]

    def load(states: list[dict[str, Any]]) -> None:
        for callback, state in zip(callbacks, states, strict=False):
            if state:
                callback.load_state_dict(state)

    load(states if len(states) == len(callbacks) else [])
    try:
        yield callbacks
    finally:
        load(first)


@contextmanager
def _quiet() -> Iterator[None]:
    with ExitStack() as undo, warnings.catch_warnings():
        for logger in map(logging.getLogger, ("pytorch_lightning", "lightning_fabric")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
            warnings.filterwarnings("ignore", module=logger.name)
        yield


@contextmanager
def _deferred_signals(watch: _Watch) -> Iterator[None]:
    """Hold signals until the step is over and saved, then deliver them to their own handlers.

    Left to Lightning, Ctrl-C would strike within a step and SIGTERM would exit with status 0. If a
    handler returns, as submitit's does for SIGTERM, training goes on. Its SIGUSR2 requeues the job.
    """
    names = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
    main = threading.current_thread() is threading.main_thread()
    with ExitStack() as undo:
        for number in (getattr(signal, name) for name in names if main and hasattr(signal, name)):
            previous = signal.signal(number, watch.note)
            undo.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield
    for number in watch.signals:
        signal.raise_signal(number)

"""A run's folder as an estimator's workspace."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from mice.errors import RunError
from mice.runs import files
from mice.runs.console import Display
from mice.runs.identity import digest
from mice.runs.stored import StoredRun, find_runs
from mice.training.workspace import Workspace


class RunFolder(Workspace):
    keeps_checkpoints = True
    folder: Path

    def __init__(
        self, folder: Path, settings: dict[str, Any], display: Display, fallback: str
    ) -> None:
        """`fallback` tells apart the chains, with different settings, that auto may turn to."""
        self.folder, self.settings, self.display = folder, settings, display
        self.fallback, self.suffix = fallback, ""
        self.used: set[str] = set()
        """The finished checkpoints that the estimator has asked for or made."""
        self.attached: list[Any] = []
        self.stages: dict[str, dict[str, Any]] = {}
        """The details of each finished stage that was trained."""

    @property
    def loggers(self) -> Sequence[Any]:
        return self.attached

    def load(self, stage: str) -> dict[str, Any] | None:
        path = _checkpoint(self.folder, stage + self.suffix)
        if checkpoint := files.read_or_set_aside(path, files.read_checkpoint, self.display.say):
            self._note(path.stem, checkpoint)
        return checkpoint

    def fall_back(self) -> None:
        self.suffix = f"-{self.fallback}"

    def save(self, stage: str, checkpoint: dict[str, Any]) -> None:
        files.write_checkpoint(_checkpoint(self.folder, stage + self.suffix), checkpoint)
        self._note(stage + self.suffix, checkpoint)
        if "weights" in checkpoint:
            columns = ("step", "raw", "smoothed", "validation")
            rows = [(name, *(point[key] for key in columns)) for name, point in self._curves()]
            with files.atomic(self.folder / "curves.csv") as file:
                for row in [("stage", *columns), *rows]:
                    file.write((",".join(map(str, row)) + "\n").encode())

    def holds(self, stages: Sequence[str]) -> bool:
        """Whether these stages' checkpoints are all whole. It does not wait for torch to load."""
        return all(files.is_intact(_checkpoint(self.folder, stage)) for stage in stages)

    def survey(self) -> None:
        """Read every checkpoint, setting aside those that are damaged."""
        for path in sorted((self.folder / "checkpoints").glob("*.ckpt")):
            if step := (self.load(path.stem) or {}).get("global_step"):
                self.display.say(f"Resuming {path.stem} from step {step}.")
        self.used.clear()

    def attach(self, logger: Any, replay: bool) -> None:
        """Send curves to a logger from now on, and with `replay` those of finished stages too."""
        self.attached.append(logger)
        for stage, point in self._curves() if replay else ():
            logger.log_metrics({f"{stage}/{k}": v for k, v in point.items()}, int(point["step"]))

    def _curves(self) -> list[tuple[str, dict[str, float]]]:
        return [(stage, point) for stage, each in self.stages.items() for point in each["curve"]]

    def warm_start(self, stage: str) -> tuple[str, dict[str, Any]] | None:
        for run in self._hotter:
            try:
                checkpoint = files.read_checkpoint(_checkpoint(run.folder, stage + self.suffix))
            except (OSError, RunError):
                continue
            if "weights" in checkpoint:
                return run.folder.name, checkpoint
        return None

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        self.display.progress(stage, done, total)

    def alert(self, text: str) -> None:
        (self.display.say if self.display.shows_progress else self.display.record)(text)

    def _note(self, stage: str, checkpoint: dict[str, Any]) -> None:
        if files.is_finished(checkpoint):
            self.used.add(stage)
        if "weights" in checkpoint:
            self.stages[stage] = checkpoint["measurement"]["details"]

    @cached_property
    def _hotter(self) -> list[StoredRun]:
        """Finished runs that differ from this one in a higher temperature alone, nearest first."""
        own = self.settings["system"].get("temperature")
        hotter: dict[StoredRun, float] = {}
        for run in find_runs(self.folder.parent, "*/run.json")[0]:
            settings = run.about["settings"]
            temperature = settings["system"].get("temperature")
            if _family(settings) == _family(self.settings) and None not in (temperature, own):
                hotter |= {run: temperature} if temperature > own and run.result else {}
        return sorted(hotter, key=hotter.__getitem__)


def _checkpoint(folder: Path, stage: str) -> Path:
    return folder / "checkpoints" / f"{stage}.ckpt"


def _family(settings: dict[str, Any]) -> str:
    return digest(
        {**settings, "transfer": None, "system": {**settings["system"], "temperature": None}}
    )

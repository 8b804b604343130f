"""A run's folder: as the report and later runs read it, and as an estimator's workspace."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mice.errors import RunError
from mice.runs import files
from mice.runs.console import Display
from mice.runs.identity import digest
from mice.runs.loading import load_ahead
from mice.training.workspace import Workspace


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run's folder, finished or not, and what its run.json says `about` it."""

    folder: Path
    about: dict[str, Any]

    @cached_property
    def result(self) -> dict[str, Any] | None:
        """The content of result.json, or None if the run has not finished."""
        path = self.folder / "result.json"
        return _read_each([path], files.read_result)[0].get(path)

    def checkpoints(self) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """The checkpoints by stage, and what is wrong with those that cannot be read."""
        found, problems = _read_each(self.folder.glob("checkpoints/*.ckpt"), files.read_checkpoint)
        return {path.stem: content for path, content in found.items()}, problems


def find_runs(directory: Path, pattern: str = "**/run.json") -> tuple[list[StoredRun], list[str]]:
    """The runs below a directory, and what is wrong with those that cannot be read."""
    found, problems = _read_each(directory.glob(pattern), files.read_about)
    return [StoredRun(path.parent, about) for path, about in found.items()], problems


def _read_each(paths: Iterable[Path], read: Callable) -> tuple[dict[Path, Any], list[str]]:
    found, problems = {}, []
    for path in sorted(paths):
        try:
            found[path] = read(path)
        except (OSError, RunError) as error:
            problems.append(str(error))
    return found, problems


class RunFolder(Workspace):
    keeps_checkpoints = True
    folder: Path

    def __init__(self, folder: Path, settings: dict, display: Display, fallback: str) -> None:
        """`fallback` tells apart the chains, with different settings, that auto may turn to."""
        self.folder, self.settings, self.display = folder, settings, display
        self.fallback, self.suffix = fallback, ""
        self.used: set[str] = set()
        """The finished checkpoints that the estimator has asked for or made."""
        self.stages: dict[str, dict[str, Any]] = {}
        """The details of each finished stage that was trained."""

    def load(self, stage: str) -> dict[str, Any] | None:
        path = _checkpoint(self.folder, stage + self.suffix)
        if checkpoint := files.read_or_set_aside(path, files.read_checkpoint, self.display.say):
            self._note(path.stem, checkpoint)
        return checkpoint

    def expect_training(self, threads: int | str) -> None:
        if threads != 1:
            load_ahead()

    def fall_back(self) -> None:
        self.suffix = f"-{self.fallback}"

    def save(self, stage: str, checkpoint: dict[str, Any]) -> None:
        files.write_checkpoint(_checkpoint(self.folder, stage + self.suffix), checkpoint)
        self._note(stage + self.suffix, checkpoint)
        if "weights" in checkpoint:
            rows = [(name, *(point[key] for key in files.CURVE)) for name, point in self._curves()]
            with files.atomic(self.folder / "curves.csv") as file:
                for row in [("stage", *files.CURVE), *rows]:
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
        self.loggers = [*self.loggers, logger]
        for stage, point in self._curves() if replay else ():
            logger.log_metrics({f"{stage}/{k}": v for k, v in point.items()}, int(point["step"]))

    def _curves(self) -> list[tuple[str, dict[str, float]]]:
        return [(stage, point) for stage, each in self.stages.items() for point in each["curve"]]

    def warm_start(self, stage: str) -> tuple[str, dict[str, Any]] | None:
        for run in self._hotter:
            with suppress(OSError, RunError):
                checkpoint = files.read_checkpoint(_checkpoint(run.folder, stage + self.suffix))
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
        own, family = self.settings["system"].get("temperature"), digest(_family(self.settings))
        hotter: dict[StoredRun, float] = {}
        for run in find_runs(self.folder.parent, "*/run.json")[0]:
            settings = run.about["settings"]
            temperature = settings["system"].get("temperature")
            if digest(_family(settings)) == family and None not in (temperature, own):
                hotter |= {run: temperature} if temperature > own and run.result else {}
        return sorted(hotter, key=hotter.__getitem__)


def _checkpoint(folder: Path, stage: str) -> Path:
    return folder / "checkpoints" / f"{stage}.ckpt"


def _family(settings: dict[str, Any]) -> dict[str, Any]:
    return {**settings, "transfer": None, "system": {**settings["system"], "temperature": None}}

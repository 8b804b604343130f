"""Stored runs, as the report and later runs read them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mice.errors import RunError
from mice.runs.files import read_about, read_checkpoint, read_result


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run's folder. It may be finished, running or failed.

    Attributes:
        about: The content of run.json: `system` and `critic` by name, the `settings` that change
            the result, the `reference` entropy, and the path of the cached `snapshots`.
    """

    folder: Path
    about: dict[str, Any]

    @cached_property
    def result(self) -> dict[str, Any] | None:
        """The content of result.json, or None if the run has not finished."""
        try:
            return read_result(self.folder / "result.json")
        except (OSError, RunError):
            return None

    @property
    def failure(self) -> str | None:
        """Why the last attempt failed."""
        try:
            return (self.folder / "error.txt").read_text().strip()
        except OSError:
            return None

    def checkpoints(self) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """The checkpoints by stage, and what is wrong with those that cannot be read."""
        found, problems = {}, []
        for path in sorted((self.folder / "checkpoints").glob("*.ckpt")):
            try:
                found[path.stem] = read_checkpoint(path)
            except (OSError, RunError) as error:
                problems.append(str(error))
        return found, problems


def find_runs(directory: Path, pattern: str = "**/run.json") -> tuple[list[StoredRun], list[str]]:
    """The runs below a directory, and what is wrong with those that cannot be read."""
    runs, problems = [], []
    for path in sorted(directory.glob(pattern)):
        try:
            runs.append(StoredRun(path.parent, read_about(path)))
        except (OSError, RunError) as error:
            problems.append(str(error))
    return runs, problems

"""Stored runs as rows, with the ladder's entropies composed afresh from the checkpoints."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import repeat
from pathlib import Path
from typing import Any, get_args

import yaml

from mice.estimate import Estimate, LevelEstimate
from mice.findings import Finding, Severity
from mice.ladder.checkpoints import read_climb, read_levels
from mice.ladder.composition import compose
from mice.runs.assembly import dotted
from mice.runs.files import is_finished
from mice.runs.stored import StoredRun, find_runs

PARAMETERS = ("temperature", "field", "packing_fraction", "resolution")
QUIET = ("fingerprint", "revision", "system._target_")
COMPOSED = ("entropy", "error", "bulk_entropy", "bulk_error", "error_parts", "levels")


@dataclass(frozen=True)
class Choices:
    """How to recompose the ladders. None keeps each run's own choice."""

    largest: int | None = None
    extrapolation: str | None = None
    smallest_block: bool | None = None


@dataclass(frozen=True, eq=False)
class Row:
    """A finished run.

    Attributes:
        settings: Those that change its result, by their dotted keys.
        stages: The training details of each trained stage.
    """

    run: StoredRun
    result: dict[str, Any]
    estimate: Estimate
    settings: dict[str, Any]
    stages: dict[str, dict[str, Any]]

    @property
    def system(self) -> str:
        return str(self.run.about["system"])

    @property
    def method(self) -> str:
        return str(self.estimate.method or self.settings["method"])

    @property
    def has_entropy(self) -> bool:
        return math.isfinite(self.estimate.entropy)

    @property
    def information(self) -> dict[str, Any]:
        """Its `value`, `error` and `unit`, if the run was between two fields or regions."""
        return dict(self.estimate.details.get("information", {}))

    @property
    def per(self) -> str:
        return (
            "particle" if self.is_particles and self.estimate.per == "site" else self.estimate.per
        )

    @property
    def is_particles(self) -> bool:
        return self.estimate.entropy_per_volume is not None

    def value(self, key: str) -> Any:
        """A setting, without any "system." before it; or else what its file said of it."""
        given = self.settings.get(f"system.{key}", self.settings.get(key))
        if key == "resolution":
            return self.estimate.resolution
        return self.result["observables"].get(key) if given is None else given


def collect(directory: Path, choices: Choices) -> tuple[list[Row], list[tuple[str, str]]]:
    """The finished runs, and each incomplete one's name with what is wrong."""
    runs, unreadable = find_runs(directory)
    rows, incomplete = [], [("unreadable", problem) for problem in unreadable]
    for run in runs:
        checkpoints, problems = run.checkpoints()
        finished = {name for name, each in checkpoints.items() if is_finished(each)}
        if run.result is None:
            state = f"failed: {run.failure}" if run.failure else "running or stopped."
            if (run.folder / "result.json").exists():
                state = "result.json is damaged. Run its command again."
            incomplete.append((run.folder.name, f"{state} Stages finished: {len(finished)}."))
        elif lost := set(run.result["checkpoints"]) - finished:
            problem = " ".join(problems) or f"Missing checkpoints: {', '.join(sorted(lost))}."
            incomplete.append((run.folder.name, f"{problem} Run its command again."))
        else:
            rows.append(_row(run, run.result, checkpoints, choices))
    _fill_defaults(rows)
    keys = ("field", *PARAMETERS, *swept(rows))
    rows.sort(key=lambda row: (row.system, [rank(row.value(key)) for key in keys]))
    return rows, incomplete


def swept(rows: Sequence[Row]) -> list[str]:
    """The settings that vary among the runs of one system, by the keys that `Row.value` takes."""
    values: dict[tuple[str, str], set[str]] = {}
    for row in rows:
        for key, value in row.settings.items():
            values.setdefault((row.system, key), set()).add(json.dumps(value))
    keys = (key for (_, key), found in values.items() if len(found) > 1 and key not in QUIET)
    return list(dict.fromkeys(key.removeprefix("system.") for key in keys))


def rank(value: Any) -> tuple[float, str]:
    """Numbers in their order, and then the rest as text."""
    return (value or 0, "") if isinstance(value, int | float | None) else (math.inf, str(value))


def _fill_defaults(rows: list[Row]) -> None:
    """A run's identity leaves out some settings at their defaults, which its config still has."""
    keys = {key for row in rows for key in row.settings}
    for row in rows:
        groups = row.run.about["settings"]
        if lacking := {key for key in keys - set(row.settings) if key.split(".")[0] in groups}:
            with suppress(OSError, yaml.YAMLError, AttributeError):
                config = dotted(yaml.safe_load((row.run.folder / "config.yaml").read_bytes()))
                row.settings.update({key: config[key] for key in sorted(lacking & set(config))})


def _row(
    run: StoredRun, result: dict[str, Any], checkpoints: dict[str, Any], choices: Choices
) -> Row:
    settings = dotted(run.about["settings"])
    estimate = _stored_estimate(result)
    if estimate.resolution:
        settings["system.resolution"] = estimate.resolution  # Whatever auto came to.
    checkpoints = {name: checkpoints[name] for name in result["checkpoints"]}
    if estimate.levels and (climb := read_climb(checkpoints)):
        own = settings["ladder.extrapolation"], settings["ladder.smallest_block"]
        about_data = [w for w in estimate.warnings if w not in compose(climb, *own).warnings]
        fresh = compose(
            read_climb(checkpoints, choices.largest) or climb,
            choices.extrapolation or own[0],
            own[1] if choices.smallest_block is None else choices.smallest_block,
        )
        per_volume = estimate.entropy_per_volume
        estimate = replace(
            estimate,
            **{name: getattr(fresh, name) for name in COMPOSED},
            warnings=(*about_data, *fresh.warnings),
            entropy_per_volume=per_volume and per_volume * fresh.entropy / estimate.entropy,
        )
    order = [level.name for level, _ in read_levels(checkpoints)] + sorted(checkpoints)[::-1]
    stages = {
        name: checkpoints[name]["measurement"]["details"]
        for name in order
        if "weights" in checkpoints.get(name, {})
    }
    return Row(run, result, estimate, settings, stages)


def _stored_estimate(result: dict[str, Any]) -> Estimate:
    def numbers(content: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {**content, **{key: math.nan for key in keys if content[key] is None}}

    content = {field.name: result[field.name] for field in fields(Estimate) if field.name in result}
    for kind in get_args(Severity):
        texts, known = result[f"{kind}s"], result.get(f"{kind}_codes") or repeat("other")
        content[f"{kind}s"] = tuple(map(Finding, texts, known, repeat(kind)))
    content["levels"] = tuple(
        LevelEstimate(**{**numbers(level, "entropy"), "shape": tuple(level["shape"])})
        for level in result["levels"]
    )
    return Estimate(**numbers(content, "entropy", "error", "bulk_entropy"))

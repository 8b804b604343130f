"""Stored runs as rows, with the ladder's entropies composed afresh from the checkpoints."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple, get_args

import yaml

from mice.estimate import Estimate, LevelEstimate
from mice.findings import Finding, Severity
from mice.ladder.climb import read_climb, read_levels
from mice.ladder.composition import compose
from mice.runs.assembly import dotted
from mice.runs.files import is_finished
from mice.runs.folder import StoredRun, find_runs

PARAMETERS = ("temperature", "field", "packing_fraction", "resolution")
QUIET = ("fingerprint", "revision", "system._target_")
COMPOSED = ("entropy", "error", "bulk_entropy", "bulk_error", "error_parts", "levels")


class Choices(NamedTuple):
    """How to recompose the ladders. None keeps each run's own choice."""

    largest: int | None = None
    extrapolation: str | None = None
    smallest_block: bool | None = None


class Row:
    """A finished run. A built-in system's `model` is its class, whatever its config is called."""

    def __init__(self, run: StoredRun, result: dict, checkpoints: dict, choices: Choices) -> None:
        self.run, self.result, self.name = run, result, run.folder.name
        self.settings = settings = dotted(run.about["settings"])  # Those that change its result.
        self.system = str(run.about["system"])
        self.model = str(settings.get("system._target_")).removeprefix("mice.systems.")
        checkpoints = {name: checkpoints[name] for name in result["checkpoints"]}
        self.estimate = found = _recomposed(_stored(result), checkpoints, settings, choices)
        if found.resolution:
            settings["system.resolution"] = found.resolution  # Whatever auto came to.
        self.method = str(found.method or settings["method"])
        self.has_entropy = math.isfinite(found.entropy)
        self.is_particles = found.entropy_per_volume is not None
        self.information = found.details.get("information", {})  # Its value, error and unit.
        self.measured = [each for each in found.levels if each.status in ("counted", "trained")]
        order = [level.name for level, _ in read_levels(checkpoints)] + sorted(checkpoints)[::-1]
        trained = [name for name in order if "weights" in checkpoints.get(name, {})]
        self.stages = {name: checkpoints[name]["measurement"]["details"] for name in trained}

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
            state = "running or stopped."
            with suppress(OSError):
                state = f"failed: {(run.folder / 'error.txt').read_text().strip()}"
            if (run.folder / "result.json").exists():
                state = "result.json is damaged. Run its command again."
            incomplete.append((run.folder.name, f"{state} Stages finished: {len(finished)}."))
        elif lost := set(run.result["checkpoints"]) - finished:
            problem = " ".join(problems) or f"Missing checkpoints: {', '.join(sorted(lost))}."
            incomplete.append((run.folder.name, f"{problem} Run its command again."))
        else:
            rows.append(Row(run, run.result, checkpoints, choices))
    _fill_defaults(rows)
    keys = ("field", *PARAMETERS, *swept(rows))
    rows.sort(key=lambda row: (row.system, [rank(row.value(key)) for key in keys]))
    return rows, incomplete


def grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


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


def _recomposed(stored: Estimate, checkpoints: dict, settings: dict, choices: Choices) -> Estimate:
    if not (stored.levels and (climb := read_climb(checkpoints))):
        return stored
    own = settings["ladder.extrapolation"], settings["ladder.smallest_block"]
    about_data = [w for w in stored.warnings if w not in compose(climb, *own).warnings]
    climb = read_climb(checkpoints, choices.largest) or climb
    smallest = own[1] if choices.smallest_block is None else choices.smallest_block
    fresh = compose(climb, choices.extrapolation or own[0], smallest)
    changed = {name: getattr(fresh, name) for name in COMPOSED}
    if per_volume := stored.entropy_per_volume:
        changed["entropy_per_volume"] = per_volume * fresh.entropy / stored.entropy
    return replace(stored, **changed, warnings=(*about_data, *fresh.warnings))


def _stored(result: dict[str, Any]) -> Estimate:
    def numbers(content: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {**content, **{key: math.nan for key in keys if content[key] is None}}

    content = {field.name: result[field.name] for field in fields(Estimate) if field.name in result}
    for kind in get_args(Severity):
        texts, known = result[f"{kind}s"], result.get(f"{kind}_codes") or repeat("other")
        content[f"{kind}s"] = tuple(map(Finding, texts, known, repeat(kind)))
    levels = [numbers(each | {"shape": (*each["shape"],)}, "entropy") for each in result["levels"]]
    content["levels"] = tuple(LevelEstimate(**level) for level in levels)
    if result["entropy_per_volume"] is not None and content.get("per", "site") == "site":
        content["per"] = "particle"
    return Estimate(**numbers(content, "entropy", "error", "bulk_entropy"))

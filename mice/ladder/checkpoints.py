"""A climb, to and from the primitives that its checkpoints hold."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from mice.ladder.climb import Climb
from mice.ladder.levels import Level
from mice.lattice.ensemble import Box
from mice.statistics.measurement import Measurement


def level_header(level: Level) -> dict[str, Any]:
    return {"level": asdict(level)}


def _read(checkpoint: Mapping[str, Any]) -> tuple[Level, Measurement]:
    return Level(**checkpoint["level"]), Measurement(**checkpoint["measurement"])


def read_levels(checkpoints: Mapping[str, Mapping[str, Any]]) -> list[tuple[Level, Measurement]]:
    """The finished levels among a run's checkpoints, smallest first."""
    finished = [
        _read(checkpoint)
        for stage, checkpoint in checkpoints.items()
        if stage.startswith("level_") and "measurement" in checkpoint
    ]
    return sorted(finished, key=lambda each: each[0].volume)


def read_climb(
    checkpoints: Mapping[str, Mapping[str, Any]], largest: int | None = None
) -> Climb | None:
    """The levels up to the first missing one, or up to blocks of `largest` sites."""
    if "site" not in checkpoints:
        return None
    site, audit, whole = checkpoints["site"], checkpoints.get("audit", {}), checkpoints.get("whole")
    found = read_levels(checkpoints)
    if span := site.get("span"):
        named = {each[0].name: each for each in found}
        found = [named[name] for name in itertools.takewhile(named.__contains__, span)]
    else:
        found = [each for k, each in enumerate(found) if each[0].volume == found[0][0].volume << k]
    levels = list(itertools.takewhile(lambda each: each[0].volume <= (largest or math.inf), found))
    return Climb(
        Box(**site["box"]),
        site["widen"],
        Measurement(**site["measurement"]),
        levels,
        _read(audit) if "measurement" in audit else None,
        Measurement(**whole["measurement"]) if whole and largest is None else None,
    )

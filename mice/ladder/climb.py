"""Everything that is measured on the way up the ladder, and how its checkpoints hold it."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mice.ladder.levels import Level
from mice.lattice.ensemble import Box
from mice.statistics.measurement import Measurement
from mice.statistics.splits import sampling_error

Checkpoints = Mapping[str, Mapping[str, Any]]
Rule = Callable[[Sequence[Level]], np.ndarray]
"""Gives the weights of a quantity in terms of the first block and these levels."""


@dataclass(frozen=True)
class Climb:
    """The measurements from which an entropy is composed."""

    box: Box
    inflation: float  # The factor on sampling errors.
    site: Measurement  # The entropy per site of the first block, which is mostly a single site.
    rungs: Sequence[tuple[Level, Measurement]]  # Each level with its M, smallest first.
    audit: tuple[Level, Measurement] | None = None  # A level's M by an independent critic.
    whole: Measurement | None = None  # The box's entropy, where it could be counted outright.

    @property
    def levels(self) -> list[Level]:
        return [level for level, _ in self.rungs]

    @property
    def measurements(self) -> list[Measurement]:
        return [self.site, *(measured for _, measured in self.rungs)]

    @property
    def resolved(self) -> "Climb":
        """The part below the first unresolved level."""
        statuses = [measured.status for _, measured in self.rungs]
        return self.first([*statuses, "unresolved"].index("unresolved"))

    def first(self, count: int) -> "Climb":
        return replace(self, rungs=self.rungs[:count])

    def value(self, weights: np.ndarray) -> float:
        return float(weights @ [each.value for each in self.measurements])

    def error(self, weights: np.ndarray) -> float:
        """From sampling. Levels share their snapshots, so their influences add before squaring."""
        influences = [each.influence for each in self.measurements]
        return sampling_error(weights @ influences, self.inflation)

    def apply(self, rule: Rule) -> float:
        return self.value(rule(self.levels))


def level_header(level: Level) -> dict[str, Any]:
    return {"level": asdict(level)}


def _read(stored: Mapping[str, Any]) -> tuple[Level, Measurement] | None:
    finished = stored.get("measurement")
    return (Level(**stored["level"]), Measurement(**finished)) if finished else None


def read_levels(checkpoints: Checkpoints) -> list[tuple[Level, Measurement]]:
    """The finished levels among a run's checkpoints, smallest first."""
    levels = (each for stage, each in checkpoints.items() if stage.startswith("level_"))
    return sorted(filter(None, map(_read, levels)), key=lambda each: each[0].volume)


def read_climb(checkpoints: Checkpoints, largest: int | None = None) -> Climb | None:
    """The levels up to the first missing one, or up to blocks of `largest` sites."""
    if "site" not in checkpoints:
        return None
    site, whole, found = checkpoints["site"], checkpoints.get("whole"), read_levels(checkpoints)
    if span := site.get("span"):
        named = {each[0].name: each for each in found}
        found = [named[name] for name in itertools.takewhile(named.__contains__, span)]
    else:
        found = [each for k, each in enumerate(found) if each[0].volume == found[0][0].volume << k]
    levels = list(itertools.takewhile(lambda each: each[0].volume <= (largest or math.inf), found))
    first, audit = Measurement(**site["measurement"]), _read(checkpoints.get("audit", {}))
    counted = Measurement(**whole["measurement"]) if whole and largest is None else None
    return Climb(Box(**site["box"]), site["widen"], first, levels, audit, counted)

"""Runs that differ in one setting alone, in the order of that setting."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mice.estimate import LevelEstimate
from mice.methods.table import METHODS
from mice.report.collect import QUIET, Row, rank

SHORT = {
    "system.size": "L",
    "system.field": "H",
    "system.temperature": "T",
    "system.packing_fraction": "φ",
    "system.density": "ρ",
}


@dataclass(frozen=True)
class Curve:
    """`label` gives the settings in which this curve differs from the others of its system."""

    label: str
    x: np.ndarray
    rows: list[Row]

    @property
    def first(self) -> Row:
        return self.rows[0]

    def entropy(self) -> tuple[np.ndarray, np.ndarray]:
        values = np.array([(row.estimate.entropy, row.estimate.error) for row in self.rows])
        return values[:, 0], values[:, 1]

    def references(self) -> np.ndarray:
        return np.array([row.result["reference"] for row in self.rows], float)

    def observed(self, key: str) -> np.ndarray:
        """What the source measured. As among the references, NaN stands for nothing."""
        return np.array([row.result["observables"].get(key) for row in self.rows], float)

    def information(self) -> dict[tuple[int, ...], np.ndarray]:
        """For each block shape that was measured: rows of x, M and its error."""
        found: dict[tuple[int, ...], list[tuple[float, float, float]]] = {}
        for x, row in zip(self.x, self.rows, strict=True):
            for level in measured_levels(row):
                found.setdefault(level.shape, []).append((x, level.information, level.error))
        return {shape: np.array(found[shape]).T for shape in sorted(found, key=np.prod)}

    def probes(self) -> dict[tuple[int, ...], np.ndarray]:
        """`information` with enough points for a slope: of the cubic blocks, and the largest."""
        measured = {shape: m for shape, m in self.information().items() if m.shape[1] >= 3}
        largest = list(measured)[-1:]
        return {s: m for s, m in measured.items() if len(set(s)) == 1 or s in largest}


def measured_levels(row: Row) -> list[LevelEstimate]:
    return [level for level in row.estimate.levels if level.status in ("counted", "trained")]


def shape_name(shape: Sequence[float]) -> str:
    return "x".join(f"{side:g}" for side in shape)


def by_system(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Rows by the name of their system or file."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        path = row.settings.get("system.path")
        groups.setdefault(Path(str(path)).name if path else row.system, []).append(row)
    return groups


def curves_along(rows: Sequence[Row], key: str, numeric: bool = True) -> list[Curve]:
    """Group the runs by everything but one setting. Those that lack it are left out."""
    ignored = {key, f"system.{key}", *(["fingerprint"] if key == "path" else [])}
    groups: dict[str, dict[Any, Row]] = {}
    for row in sorted(rows, key=lambda row: rank(row.value(key))):
        if isinstance(value := row.value(key), int | float) or not (numeric or value is None):
            others = json.dumps(
                sorted(each for each in row.settings.items() if each[0] not in ignored)
            )
            groups.setdefault(others, {})[value if numeric else str(value)] = row
    labels = labels_for([next(iter(group.values())) for group in groups.values()], ignored)
    curves = [
        Curve(label, np.array(list(group), float if numeric else str), list(group.values()))
        for label, group in zip(labels, groups.values(), strict=True)
    ]
    order = {name: index for index, name in enumerate(METHODS)}
    return sorted(
        curves, key=lambda c: (order.get(c.first.method, 9), c.first.value("field") or 0, c.label)
    )


def labels_for(rows: Sequence[Row], ignored: Collection[str] = ()) -> list[str]:
    """For each run, its method and the few settings that tell it from the others."""
    shown: list[str] = []
    keys = list(dict.fromkeys(key for row in rows for key in row.settings))
    keys.sort(key=lambda key: (key in QUIET, key not in SHORT, key != "critic._target_"))

    def label(row: Row, chosen: list[str]) -> str:
        parts = [_setting(row, key) for key in chosen if key in row.settings]
        return ", ".join([row.method, *parts])

    for key in keys:
        values = {json.dumps(row.settings[key]) for row in rows if key in row.settings}
        if key in (*ignored, "method") or len(values) < 2:
            continue
        distinct = [len({label(row, chosen) for row in rows}) for chosen in (shown, [*shown, key])]
        if key in SHORT or distinct[1] > distinct[0]:
            shown.append(key)
    return [label(row, shown) for row in rows]


def a_few(rows: Sequence[Row], most: int) -> list[tuple[Row, str]]:
    """Runs spread over a sweep, with their labels."""
    labels, chosen = labels_for(rows), np.linspace(0, len(rows) - 1, min(len(rows), most))
    return [(rows[index], labels[index]) for index in np.unique(chosen.astype(int))]


def _setting(row: Row, key: str) -> str:
    value: Any = row.settings[key]
    if key == "critic._target_":
        return f"critic = {row.run.about['critic']}"
    return f"{SHORT.get(key) or key.removeprefix('system.')} = {str(value)[-24:]}"

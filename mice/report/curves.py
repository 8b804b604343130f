"""Runs that differ in one setting alone, in the order of that setting."""

import json
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mice import theory
from mice.methods.table import METHODS
from mice.report.collect import QUIET, Row, grouped, rank

SHORT = {"system.size": "L", "system.field": "H", "system.temperature": "T"}
SHORT |= {"system.packing_fraction": "φ", "system.density": "ρ"}


class Curve:
    """`label` gives the settings in which this curve differs from the others of its system.

    Among its `references`, and what the source has `observed`, NaN stands for nothing.
    """

    def __init__(self, label: str, points: dict[Any, Row]) -> None:
        self.label, self.x, self.rows = label, np.array(list(points)), list(points.values())
        self.first, self.field = self.rows[0], self.rows[0].value("field") or 0
        self.entropy = np.array([row.estimate.entropy for row in self.rows])
        self.error = np.array([row.estimate.error for row in self.rows])
        self.references = np.array([row.result["reference"] for row in self.rows], float)

    def exact(self, temperatures: np.ndarray) -> np.ndarray | None:
        """Rows of entropy, energy and heat capacity, where theory has them."""
        size, model = self.first.value("size"), self.first.model
        law = {"Ising": lambda t: theory.kaufman(t, size), "Triangular": theory.wannier}.get(model)
        return np.array([*map(law, temperatures)]).T if law and not self.field else None

    def observed(self, key: str) -> np.ndarray:
        return np.array([row.result["observables"].get(key) for row in self.rows], float)

    def information(self) -> dict[tuple[int, ...], np.ndarray]:
        """For each block shape that was measured: rows of x, M and its error."""
        found: dict[tuple[int, ...], list[tuple[float, float, float]]] = {}
        for x, row in zip(self.x, self.rows, strict=True):
            for level in row.measured:
                found.setdefault(level.shape, []).append((x, level.information, level.error))
        return {shape: np.array(found[shape]).T for shape in sorted(found, key=np.prod)}

    def probes(self) -> dict[tuple[int, ...], np.ndarray]:
        """`information` with enough points for a slope: of the cubic blocks, and the largest."""
        measured = {shape: m for shape, m in self.information().items() if m.shape[1] >= 3}
        largest = list(measured)[-1:]
        return {s: m for s, m in measured.items() if len(set(s)) == 1 or s in largest}


def shape_name(shape: Sequence[float]) -> str:
    return "x".join(f"{side:g}" for side in shape)


def by_system(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Rows by the name of their system or file."""
    return grouped(rows, lambda r: Path(str(r.settings.get("system.path") or "")).name or r.system)


def curves_along(rows: Sequence[Row], key: str, least: int = 1, kind: type = float) -> list[Curve]:
    """Group the runs by everything but one setting, whose values are of the `kind` float or str.

    Runs that lack it are left out, and so are curves of fewer points than the `least`.
    """
    ignored = {key, f"system.{key}", *(["fingerprint"] if key == "path" else [])}
    groups: dict[str, dict[Any, Row]] = {}
    for row in sorted(rows, key=lambda row: rank(row.value(key))):
        if isinstance(value := row.value(key), int | float) or (kind is str and value is not None):
            others = sorted(each for each in row.settings.items() if each[0] not in ignored)
            groups.setdefault(json.dumps(others), {})[kind(value)] = row
    labels = labels_for([next(iter(group.values())) for group in groups.values()], ignored)
    named = zip(labels, groups.values(), strict=True)
    curves = [Curve(label, points) for label, points in named if len(points) >= least]
    order = {name: index for index, name in enumerate(METHODS)}
    return sorted(curves, key=lambda c: (order.get(c.first.method, 9), c.field, c.label))


def labels_for(rows: Sequence[Row], ignored: Collection[str] = ()) -> list[str]:
    """For each run, its method and the few settings that tell it from the others."""
    shown: list[str] = []
    keys = list(dict.fromkeys(key for row in rows for key in row.settings))
    keys.sort(key=lambda key: (key in QUIET, key not in SHORT, key != "critic._target_"))

    def label(row: Row, chosen: list[str]) -> str:
        return ", ".join([row.method, *(_setting(row, k) for k in chosen if k in row.settings)])

    for key in keys:
        values = {json.dumps(row.settings[key]) for row in rows if key in row.settings}
        if key in (*ignored, "method") or len(values) < 2:
            continue
        distinct = [len({label(row, chosen) for row in rows}) for chosen in (shown, [*shown, key])]
        if key in SHORT or distinct[1] > distinct[0]:
            shown.append(key)
    return [label(row, shown) for row in rows]


def a_few(rows: Sequence[Row], most: int, draw: Callable, wanted: Callable) -> list[Any]:
    """`draw(row, label)` of some of the `wanted` runs, spread over a sweep."""
    rows = list(filter(wanted, rows))
    labels, chosen = labels_for(rows), np.linspace(0, len(rows) - 1, min(len(rows), most))
    return [draw(rows[index], labels[index]) for index in np.unique(chosen.astype(int))]


def _setting(row: Row, key: str) -> str:
    if key == "critic._target_":
        return f"critic = {row.run.about['critic']}"
    return f"{SHORT.get(key) or key.removeprefix('system.')} = {str(row.settings[key])[-24:]}"

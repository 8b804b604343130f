"""How the networks learnt."""

from collections.abc import Iterator

import numpy as np

from mice.report.collect import Row
from mice.report.curves import Curve, a_few, curves_along
from mice.report.figures.style import EXACT, Plate, dots, panels, shaded, spread_out

MOST_RUNS = 3


def curve_plates(rows: list[Row]) -> Iterator[Plate]:
    """A few runs, spread over the sweep. Every run's curves are in its own curves.csv."""
    rows = [row for row in rows if any("audit" not in name for name in row.stages)]
    for row, label in a_few(rows, MOST_RUNS):
        stages = {name: each for name, each in row.stages.items() if "audit" not in name}
        figure, (left, right) = panels(
            ("step", "bound in training (nats)"), ("step", "validation score, less its best (nats)")
        )
        for colour, (name, details) in shaded(stages.items()):
            keys = ("step", "raw", "smoothed", "validation")
            step, raw, smoothed, score = np.array([[p[k] for p in details["curve"]] for k in keys])
            left.plot(step, smoothed, color=colour, label=name.removeprefix("level_"))
            left.plot(step, raw, ".", color=colour, markersize=3)
            right.plot(step, score - score.max(), ".-", color=colour, markersize=3)
        caption = (
            f"Training ({label}). Dots on the left are single batches, and lines their "
            "exponential average."
        )
        yield Plate("training", "training curves", caption, figure)


def transfer_plates(rows: list[Row]) -> Iterator[Plate]:
    curves = [
        c for c in curves_along(rows, "temperature") if c.rows[-1].stages and c.first.has_entropy
    ]
    curves = [curve for curve in curves if any(_are_rivals(curve, other) for other in curves)]
    if not curves:
        return
    figure, (left, right) = panels(("T", "training time (s)"), ("T", "s − reference (nats)"))
    for curve in curves:
        seconds = [row.result["seconds"]["training"] for row in curve.rows]
        left.plot(curve.x, seconds, "o-", markersize=3, label=curve.label)
        entropy, error = curve.entropy()
        dots(right, curve.x, entropy - curve.references(), error)
    spread_out([left, right], np.concatenate([curve.x for curve in curves]))
    left.set_ylim(bottom=0)
    right.axhline(0, **EXACT)
    yield Plate(
        "transfer",
        "transfer between runs",
        "The cost and the accuracy of each way to start a level.",
        figure,
    )


def _are_rivals(first: Curve, second: Curve) -> bool:
    """Whether two sweeps differ in their transfer alone."""
    one, other = first.first.settings, second.first.settings
    differing = {key for key in one | other if one.get(key) != other.get(key)}
    return differing - {"system.temperature"} == {"transfer"}

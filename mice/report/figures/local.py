"""Where and when the entropy is."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mice.errors import RunError
from mice.report.collect import Row
from mice.report.curves import a_few
from mice.report.figures.style import EXACT, Plate, panels
from mice.runs.measures import read_local

MOST_RUNS = 6


def local_plates(rows: list[Row]) -> Iterator[Plate]:
    """A few runs, spread over a sweep. Every run's arrays are in its own local.npz."""
    for row, label in a_few([row for row in rows if row.method == "local"], MOST_RUNS):
        try:
            found = read_local(row.run.folder / "local.npz")
        except RunError:
            continue
        axes, series = found["map"].ndim, found["series"]
        place = (f"axis {axes - 1}", f"axis {axes - 2}")
        labels = [place, place] if axes > 1 else [("site", "coded value"), ("site", "s (nats)")]
        figure, (left, middle, *right) = panels(
            *labels, *[("snapshot", "s (nats per site)")] * (len(series) > 1)
        )
        left.set_title("the middle snapshot")
        middle.set_title("the entropy at each place")
        caption = f"The entropy in space and in time ({label})."
        if axes == 1:
            left.plot(found["snapshot"], ".", color="0.3", ms=3)
            _band(middle, found["map"], found["map_error"])
        else:
            snapshot, entropy = (found[key] for key in ("snapshot", "map"))
            if axes == 3:
                snapshot, entropy = snapshot[len(entropy) // 2], entropy[len(entropy) // 2]
                caption += " Both pictures are of the middle plane along axis 0."
            aspect = "equal" if max(entropy.shape) < 4 * min(entropy.shape) else "auto"
            figure.colorbar(left.imshow(snapshot, "gray", aspect=aspect), label="coded value")
            figure.colorbar(middle.imshow(entropy, "magma", aspect=aspect), label="s (nats)")
            caption += f" The map's typical error is {np.nanmedian(found['map_error']):.2g}."
        for each in right:
            each.set_title("the entropy of each snapshot")
            _band(each, series, found["series_error"])
            each.axhline(row.estimate.entropy, **EXACT, ls="--", label="mean")
        yield Plate("local", "map and series", caption, figure)


def _band(axes: Any, values: np.ndarray, error: np.ndarray) -> None:
    x = np.arange(len(values))
    axes.fill_between(
        x, values - error, values + error, alpha=0.3, lw=0, label="one standard error"
    )
    axes.plot(x, values, color="C0", lw=0.6, label="entropy")

"""What a simulator would check of a surrogate."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from mice.report.collect import Row
from mice.report.curves import a_few
from mice.report.figures.style import EXACT, Plate, dots, panels

MOST_RUNS, MOST_PAIRS = 4, 6
BASELINES = {"fluid": "pair correlations alone (S₂)", "solid": "independent sites"}


def surrogate_plates(rows: list[Row]) -> Iterator[Plate]:
    """A few runs, spread over a sweep. Every run's curves are in its own result.json."""
    rows = [row for row in rows if "pairs" in row.estimate.details]
    for row, label in a_few(rows, MOST_RUNS):
        estimate, details = row.estimate, row.estimate.details
        spacing = (estimate.volume_per_particle or 1) ** (1 / len(row.result["shape"]))
        r = spacing * np.array(details["r"])
        figure, (left, middle, right) = panels(
            ("r", "g(r)"), ("r", "u(r) / kT"), ("λ", "⟨U₁ − U₀⟩ / N, less its least value")
        )
        for number, (name, pair) in enumerate(list(details["pairs"].items())[:MOST_PAIRS]):
            left.plot(r, pair["data"], f"C{number}", lw=2.2, alpha=0.55, label=f"data, {name}")
            left.plot(r, pair["model"], "--", **EXACT, label="surrogate")
            seen = np.maximum.accumulate(pair["data"]) > 0.002
            middle.plot(r[seen], np.array(pair["potential"])[seen], color=f"C{number}")
        middle.axhline(0, **EXACT)
        middle.sharex(left)
        for (coupling, _, mean, error), marker in zip(details["integrands"][::-1], cycle("os")):
            dots(right, coupling, np.subtract(mean, mean[0]), error, "0.3", marker=marker)
        if estimate.phase == "fluid":
            right.set_yscale("symlog", linthresh=1)
            right.yaxis.set_major_formatter("{x:g}")
        baseline = details.get("pair_entropy", details.get("independent_sites"))
        caption = (
            f"The {estimate.phase} and its surrogate ({label}): g(r), the fitted pair "
            "potential, and the integrand of ln Z (squares: switching the triplets on). ⟨U⟩/N is "
            f"{details['energy']:.3f} in the data and {details['model_energy']:.3f} in the model. "
            f"The excess entropy is {estimate.entropy:.3f} ± {estimate.error:.3f}"
        )
        if baseline is not None:
            caption += f", where {BASELINES[estimate.phase or 'fluid']} give {baseline:.3f}"
        yield Plate("surrogate", "the data and its surrogate", caption + ".", figure)

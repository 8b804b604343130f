"""What a simulator would check of a surrogate."""

from collections.abc import Iterator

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
        start = details.get("path")
        names = [f"from the {start}"] if start else ["pairs switched on", "triplets switched on"]
        for (coupling, _, mean, error), marker, name in zip(
            details["integrands"][::-1], "os", names, strict=False
        ):
            dots(
                right,
                coupling,
                np.subtract(mean, np.min(mean)),
                error,
                "0.3",
                marker=marker,
                label=name,
            )
        if right.get_ylim()[1] > 10:
            right.set_yscale("symlog", linthresh=1)
            right.yaxis.set_major_formatter("{x:g}")
        baseline = details.get("pair_entropy", details.get("independent_sites"))
        caption = (
            f"The {estimate.phase} and its surrogate ({label}): g(r), the fitted pair "
            "potential, and the integrand of ln Z. ⟨U⟩/N is "
            f"{details['energy']:.3f} in the data and {details['model_energy']:.3f} in the model. "
            f"The excess entropy is {estimate.entropy:.3f} ± {estimate.error:.3f}"
        )
        if baseline is not None:
            caption += f", where {BASELINES[estimate.phase or 'fluid']} give {baseline:.3f}"
        yield Plate("surrogate", "the data and its surrogate", caption + ".", figure)


def force_plates(rows: list[Row]) -> Iterator[Plate]:
    rows = [row for row in rows if {"forces", "energies"} & set(row.estimate.details)]
    for row, label in a_few(rows, MOST_RUNS):
        details = row.estimate.details
        units = {"forces": "force (kT per spacing)", "energies": f"energy (kT per {row.per})"}
        units = {key: unit for key, unit in units.items() if key in details}
        figure, axes = panels(*((f"data: {unit}", f"model: {unit}") for unit in units.values()))
        caption = f"The surrogate against what was stored with the frames ({label})."
        for each, key in zip(axes, units, strict=True):
            name = "a component of a force" if key == "forces" else "a frame, less the mean"
            style = {"color": f"C{int(key == 'energies')}", "ms": 3, "alpha": 0.5, "label": name}
            each.plot(details[key]["data"], details[key]["model"], ".", **style)
            each.axline((0, 0), slope=1, **EXACT, label="equal")
        if "forces" in details:
            caption += f" The forces have a correlation of {details['forces']['correlation']:.3f}."
        if details.get("gap"):
            caption += (
                f" The measured gap, {details['gap']:.3f}, is taken off "
                f"the bound of {details['bound']:.3f}."
            )
        yield Plate("forces", "forces and energies", caption, figure)

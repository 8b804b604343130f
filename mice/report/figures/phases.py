"""The Gibbs energies of a substance's phases."""

from collections.abc import Iterator

import numpy as np

from mice.report.collect import Row
from mice.report.figures.style import EXACT, Plate, dots, panels
from mice.report.phases import substances, transition_records


def gibbs_plates(rows: list[Row]) -> Iterator[tuple[str, Plate]]:
    for phases in substances(rows):
        runs = [run for phase in phases for run in phase.runs]
        if len(runs) < 2:
            continue
        per, records = phases[0].rows[0].per, list(transition_records(phases))
        crossings = [each for each in records if np.isfinite(each["crossing"])]
        marks = [*(run.temperature for run in runs), *(each["crossing"] for each in crossings)]
        grid = np.linspace(0.95 * min(marks), 1.05 * max(marks), 100)
        base = phases[0].gibbs_energy
        figure, (left, right) = panels(
            ("T (K)", f"G (eV per {per})"), ("T (K)", f"G less the {phases[0].name}'s (meV)")
        )
        for index, phase in enumerate(phases):
            x = np.array([run.temperature for run in phase.runs])
            own, bar = np.transpose([run.bulk_gibbs_energy(run.temperature) for run in phase.runs])
            value, error = phase.gibbs_energy(grid)
            for axes, less, scale in ((left, 0, 1), (right, 1, 1000)):
                y, band, colour = scale * (value - less * base(grid)[0]), scale * error, f"C{index}"
                axes.fill_between(grid, y - band, y + band, color=colour, alpha=0.25, lw=0)
                axes.plot(grid, y, color=colour, label=phase.name)
                dots(axes, x, scale * (own - less * base(x)[0]), scale * bar, colour, ls="")
        left.plot([], [], "o", color="0.3", ms=3, label="one run alone")
        caption = (
            f"The classical Gibbs energy of each bulk phase at {runs[0].pressure:g} bar, with a "
            "band of one standard error. A phase's runs are joined by Gibbs–Helmholtz."
        )
        for each in crossings:
            right.axvline(each["crossing"], **EXACT, ls=":", label="crossing")
            caption += (
                " {from_phase} → {to_phase}: {crossing:.0f} ± {crossing_error:.0f} K.".format(
                    **each
                )
            )
        name = " ".join(runs[0].estimate.details["composition"])
        yield name, Plate("gibbs_energy", "Gibbs energies", caption, figure)

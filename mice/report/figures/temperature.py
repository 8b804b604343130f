"""Entropy, heat capacity, training time and Gibbs energy against temperature."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mice.methods.table import METHODS
from mice.report.collect import Row, grouped
from mice.report.curves import Curve, curves_along
from mice.report.figures.style import EXACT, MOST_CURVES, Plate, panels, spread_out
from mice.report.phases import substances, transition_records
from mice.report.tables import capacities


def entropy_plates(rows: list[Row], flagged: set[str]) -> Iterator[Plate]:
    """One figure, or one for each field if the curves would be too many to tell apart."""
    rows = [row for row in rows if row.has_entropy]
    many = len(curves_along(rows, "temperature")) > MOST_CURVES
    for field, members in sorted(grouped(rows, lambda r: many * (r.value("field") or 0)).items()):
        curves = curves_along(members, "temperature")
        if sum(len(curve.x) for curve in curves) < 2:
            continue
        known = any(row.result["reference"] is not None for row in members)
        figure, axes = panels(("T", "s (nats)"), *[("T", "s − reference (nats)")] * known)
        for index, curve in enumerate(curves):
            shown, error, colour = curve.entropy, curve.error, f"C{index}"
            _beside_theory(axes[0], curve, 0, shown, error, colour)
            if known:
                there = np.isfinite(shown := shown - curve.references)
                axes[1].dots(curve.x[there], shown[there], error[there], colour)
            if any(marks := [row.name in flagged for row in curve.rows]):
                label = "ladder and chain disagree"
                axes[-1].plot(curve.x[marks], shown[marks], "ko", mfc="none", ms=8, label=label)
        if known:
            axes[1].axhline(0, **EXACT)
            axes[1].compress(beyond=0.01, linear=0.001)
        spread_out(axes, curves)
        caption = "The entropy, and its deviation from the reference where one is known."
        caption += f" H = {field:g}." * many
        yield Plate("entropy", "entropy against temperature", caption, figure)


def _beside_theory(axes: Any, curve: Curve, quantity: int, *points: Any) -> None:
    """`quantity` is a row of `Curve.exact`. Points are joined only where there is none."""
    exact = curve.exact(dense := np.linspace(curve.x[0], curve.x[-1], 150))
    axes.dots(curve.x, *points, ls="-" if exact is None else "none", label=curve.label)
    if exact is not None:
        axes.plot(dense, exact[quantity], **EXACT, label="exact")


def capacity_plate(rows: list[Row]) -> Plate | None:
    curves = [curve for curve in curves_along(rows, "temperature") if capacities(curve)]
    baselines = [name for name, method in METHODS.items() if method.baseline]
    curves = [curve for curve in curves if curve.first.method not in baselines] or curves
    # A much coarser grid of the same system would only clutter the figure. It stays in the table.
    curves = [curve for curve in curves if 1.5 * len(curve.x) > max(len(c.x) for c in curves)]
    if not curves:
        return None
    simulated = "heat_capacity" in curves[0].first.result["observables"]
    figure, axes = panels(("T", "c"), *[("T", "integrated s − estimated s (nats)")] * simulated)
    for index, curve in enumerate(curves):
        found, colour = capacities(curve), f"C{index}"
        _beside_theory(axes[0], curve, 2, found["heat_capacity"], found["error"], colour)
        if simulated:
            points = curve.x, found["fluctuation"], found["fluctuation_error"]
            axes[0].dots(*points, "0.45", marker="x", ls="", zorder=1, label="energy fluctuations")
            axes[1].dots(curve.x, found["integrated_entropy"] - curve.entropy, curve.error, colour)
            axes[1].axhline(0, **EXACT)
    spread_out(axes, curves)
    caption = "The heat capacity c = T ds/dT. A peak narrower than the grid is flattened."
    if curves[0].first.is_particles:
        caption += " For particles it comes from the excess entropy."
    if simulated:
        caption += " Right: the entropy integrated down from the hottest run with the energy "
        caption += "fluctuations, less the estimate. Its error bars leave out the grid's."
    return Plate("heat_capacity", "heat capacity", caption, figure)


def transfer_plate(rows: list[Row]) -> Plate | None:
    """Of the sweeps that differ from another in their transfer alone."""

    def are_rivals(first: Curve, second: Curve) -> bool:
        one, other = first.first.settings, second.first.settings
        differing = {key for key in one | other if one.get(key) != other.get(key)}
        return differing - {"system.temperature"} == {"transfer"}

    curves = [curve for curve in curves_along(rows, "temperature") if curve.first.has_entropy]
    curves = [curve for curve in curves if curve.rows[-1].stages]
    curves = [curve for curve in curves if any(are_rivals(curve, other) for other in curves)]
    if not curves:
        return None
    figure, (left, right) = panels(("T", "training time (s)"), ("T", "s − reference (nats)"))
    for curve in curves:
        seconds = [row.result["seconds"]["training"] for row in curve.rows]
        left.plot(curve.x, seconds, "o-", ms=3, label=curve.label)
        right.dots(curve.x, curve.entropy - curve.references, curve.error)
    spread_out([left, right], curves)
    left.set_ylim(bottom=0)
    right.axhline(0, **EXACT)
    caption = "The cost and the accuracy of each way to start a level."
    return Plate("transfer", "transfer between runs", caption, figure)


def gibbs_plates(rows: list[Row]) -> Iterator[tuple[str, Plate]]:
    """One for each substance, with its name."""
    for phases in substances(rows):
        runs = [run for phase in phases for run in phase.runs]
        if len(runs) < 2:
            continue
        crossings = [each for each in transition_records(phases) if np.isfinite(each["crossing"])]
        marks = [*(run.temperature for run in runs), *(each["crossing"] for each in crossings)]
        grid, base = np.linspace(0.95 * min(marks), 1.05 * max(marks), 100), phases[0].gibbs_energy
        units = f"G (eV per {runs[0].estimate.per})", f"G less the {phases[0].name}'s (meV)"
        figure, (left, right) = panels(*(("T (K)", unit) for unit in units))
        for index, phase in enumerate(phases):
            x = np.array([run.temperature for run in phase.runs])
            own, bar = np.transpose([run.bulk_gibbs_energy(run.temperature) for run in phase.runs])
            value, error = phase.gibbs_energy(grid)
            for axes, less, scale in ((left, 0, 1), (right, 1, 1000)):
                y, colour = scale * (value - less * base(grid)[0]), f"C{index}"
                axes.band(grid, y, scale * error, colour, label=phase.name)
                axes.dots(x, scale * (own - less * base(x)[0]), scale * bar, colour, ls="")
        left.plot([], [], "o", color="0.3", ms=3, label="one run alone")
        caption = f"The classical Gibbs energy of each bulk phase at {runs[0].pressure:g} bar, "
        caption += "with a band of one standard error. Its runs are joined by Gibbs–Helmholtz."
        for each in crossings:
            right.axvline(each["crossing"], **EXACT, ls=":", label="crossing")
            caption += f" {each['from_phase']} → {each['to_phase']}: "
            caption += f"{each['crossing']:.0f} ± {each['crossing_error']:.0f} K."
        name = " ".join(runs[0].estimate.details["composition"])
        yield name, Plate("gibbs_energy", "Gibbs energies", caption, figure)

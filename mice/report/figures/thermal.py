"""Entropy and heat capacity against temperature."""

from collections.abc import Iterator

import numpy as np

from mice.methods.table import METHODS
from mice.report.collect import Row
from mice.report.curves import Curve, curves_along
from mice.report.exact import exact_thermodynamics
from mice.report.figures.style import EXACT, Plate, dots, panels, spread_out
from mice.report.tables import capacities


def entropy_plates(rows: list[Row], flagged: set[str]) -> Iterator[Plate]:
    """One figure, or one for each field if the curves would be too many to tell apart."""
    rows = [row for row in rows if row.has_entropy]
    if len(curves_along(rows, "temperature")) <= 8:
        yield from _entropy_plate(rows, flagged, "")
        return
    for field in sorted({row.value("field") or 0 for row in rows}):
        members = [row for row in rows if (row.value("field") or 0) == field]
        yield from _entropy_plate(members, flagged, f" H = {field:g}.")


def _entropy_plate(rows: list[Row], flagged: set[str], remark: str) -> Iterator[Plate]:
    curves = curves_along(rows, "temperature")
    if not curves or (len(curves) == 1 and len(curves[0].x) == 1):
        return
    known = any(row.result["reference"] is not None for row in rows)
    figure, axes = panels(("T", "s (nats)"), *[("T", "s − reference (nats)")] * known)
    for index, curve in enumerate(curves):
        (entropy, error), exact, colour = curve.entropy(), _exact(curve), f"C{index}"
        dots(
            axes[0], curve.x, entropy, error, colour, ls="none" if exact else "-", label=curve.label
        )
        if exact:
            axes[0].plot(exact[0], exact[1][0], **EXACT, label="exact")
        shown = entropy
        if known:
            shown = entropy - curve.references()
            there = np.isfinite(shown)
            dots(axes[1], curve.x[there], shown[there], error[there], colour)
        marks = [row.run.folder.name in flagged for row in curve.rows]
        if any(marks):
            label = "ladder and chain disagree"
            axes[-1].plot(curve.x[marks], shown[marks], "ko", mfc="none", ms=8, label=label)
    if known:
        axes[1].axhline(0, **EXACT)
        if max(np.abs(axes[1].get_ylim())) > 0.01:
            axes[1].set_yscale("symlog", linthresh=0.001)
            axes[1].yaxis.set_major_formatter("{x:g}")
    spread_out(axes, np.concatenate([curve.x for curve in curves]))
    caption = "The entropy, and its deviation from the reference where one is known."
    yield Plate("entropy", "entropy against temperature", caption + remark, figure)


def capacity_plates(rows: list[Row]) -> Iterator[Plate]:
    curves = [curve for curve in curves_along(rows, "temperature") if capacities(curve)]
    baselines = [name for name, method in METHODS.items() if method.baseline]
    curves = [curve for curve in curves if curve.first.method not in baselines] or curves
    # A much coarser grid of the same system would only clutter the figure. It stays in the table.
    curves = [curve for curve in curves if 1.5 * len(curve.x) > max(len(c.x) for c in curves)]
    if not curves:
        return
    simulated = "heat_capacity" in curves[0].first.result["observables"]
    figure, axes = panels(("T", "c"), *[("T", "integrated s − estimated s (nats)")] * simulated)
    for index, curve in enumerate(curves):
        found, exact, colour = capacities(curve), _exact(curve), f"C{index}"
        line = {"ls": "none" if exact else "-", "label": curve.label}
        dots(axes[0], curve.x, found["heat_capacity"], found["error"], colour, **line)
        if exact:
            axes[0].plot(exact[0], exact[1][2], **EXACT, label="exact")
        if simulated:
            points = curve.x, found["fluctuation"], found["fluctuation_error"]
            dots(axes[0], *points, "0.45", marker="x", ls="", zorder=1, label="energy fluctuations")
            difference = found["integrated_entropy"] - found["entropy"]
            dots(axes[1], curve.x, difference, curve.entropy()[1], colour)
            axes[1].axhline(0, **EXACT)
    spread_out(axes, np.concatenate([curve.x for curve in curves]))
    caption = "The heat capacity c = T ds/dT. A peak narrower than the grid is flattened."
    if curves[0].first.is_particles:
        caption += " For particles it comes from the excess entropy."
    if simulated:
        caption += (
            " Right: the entropy integrated down from the hottest run with the energy "
            "fluctuations, less the estimate. Its error bars leave out that of a coarse grid."
        )
    yield Plate("heat_capacity", "heat capacity", caption, figure)


def _exact(curve: Curve) -> tuple[np.ndarray, np.ndarray] | None:
    temperatures = np.linspace(curve.x[0], curve.x[-1], 150)
    values = exact_thermodynamics(curve.first, temperatures)
    return None if values is None else (temperatures, values)

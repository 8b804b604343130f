"""Mutual information against temperature, field and block size."""

import math
from collections.abc import Iterator

import numpy as np

from mice import theory
from mice.report.collect import Row
from mice.report.curves import curves_along, labels_for, measured_levels, shape_name
from mice.report.exact import high_temperature_law, model
from mice.report.figures.style import EXACT, Plate, dots, logarithmic, panels, shaded, spread_out
from mice.report.tables import field_records
from mice.report.thermodynamics import derivative, peak

MOST_LINES = 8


def temperature_plates(rows: list[Row]) -> Iterator[Plate]:
    for curve in curves_along(rows, "temperature"):
        measured, falls = curve.probes(), []
        if not measured:
            continue
        figure, (left, right) = panels(("T", "M (nats)"), ("T", "dM/dT"))
        for colour, (shape, (x, value, error)) in shaded(measured.items()):
            dots(left, x, value, error, colour, label=shape_name(shape))
            slope, slope_error = derivative(x, value, error)
            dots(right, x, slope, slope_error, colour)
            if top := peak(x, -slope, slope_error):
                falls.append((slope.min(), shape_name(shape), *top))
            hot = np.linspace(max(x[0], 0.6 * x[-1]), x[-1], 50)
            law = high_temperature_law(curve.first, max(shape), hot)
            if law is not None and not curve.first.value("field") and x[-1] >= 3:
                left.plot(hot, law, "--", color=colour, linewidth=0.8)
                left.plot([], [], "--", **EXACT, label="high-T law")
        caption = f"M between two blocks of each shape, and its slope ({curve.label})."
        spread_out([left, right], curve.x)
        if falls:
            _, name, position, spread = min(falls)
            right.axvline(position, **EXACT, ls=":", label="steepest fall")
            caption += f" It falls fastest for {name}, at T = {position:.3f} ± {spread:.3f}."
        yield Plate("information", "information between blocks", caption, figure)


def field_plates(rows: list[Row]) -> Iterator[Plate]:
    """One figure for each set of XY sweeps that differ in the field alone."""
    sweeps = [curve for curve in curves_along(rows, "temperature") if field_records(curve)]
    by_row = {row: curve for curve in sweeps for row in curve.rows[:1]}
    for fields in curves_along(list(by_row), "field"):
        curves = [by_row[row] for row in fields.rows]
        if len(curves) < 2 or len(curves[0].x) < 2 or model(fields.first) != "XY":
            continue
        records = [field_records(curve)[0] for curve in curves]
        figure, axes = panels(
            ("T", "M (nats)"),
            ("H", "M at the lowest T (nats)"),
            ("H", "T at the peak of M"),
            ("T", "M of two lone spins (nats)"),
        )
        for colour, (field, curve) in shaded(zip(fields.x, curves, strict=True)):
            x, value, error = list(curve.information().values())[-1]
            dots(axes[0], x, value, error, colour, label=f"H = {field:g}")
            dense = np.linspace(min(x[0], 0.05), max(x[-1], 1), 200)
            lone = [theory.two_spin_information(t, abs(field)) for t in dense]
            axes[3].plot(dense, lone, color=colour)
        column = {key: [record[key] for record in records] for key in records[0]}
        plateau = column["plateau"], column["plateau_error"]
        dots(axes[1], fields.x, *plateau, ls="none", label="measured")
        axes[1].plot(fields.x, column["harmonic"], "_", **EXACT, markersize=12, label="harmonic")
        axes[2].sharex(axes[1])
        dots(axes[2], fields.x, column["peak_temperature"], column["peak_error"])
        if 0 < 10 * fields.x[0] <= fields.x[-1]:
            logarithmic(axes[1])
        caption = (
            f"M between {records[0]['shape']} blocks in a field, its plateau and its peak; and "
            f"the exact M of two spins ({fields.label})."
        )
        yield Plate("field", "information in a field", caption, figure)


def area_plates(rows: list[Row]) -> Iterator[Plate]:
    rows = [row for row in rows if len(measured_levels(row)) > 1]
    if not rows:
        return
    key = "packing_fraction" if rows[0].is_particles else "temperature"
    curves = curves_along(rows, key)
    groups = [(curve.label, curve.rows) for curve in curves if len(curve.rows) > 1]
    alone = [row for row in rows if not any(row in members for _, members in groups)]
    groups += [
        ("", alone[start : start + MOST_LINES]) for start in range(0, len(alone), MOST_LINES)
    ]
    for label, members in groups:
        members = members[:: math.ceil(len(members) / MOST_LINES)]
        unit = "pixels" if members[0].is_particles else "sites"
        lone = len(members) == 1
        x_label = f"{unit} in a block"
        figure, axes = panels(*((x_label, f"M / {unit} in the {of}") for of in ("seam", "block")))
        for colour, (row, name) in shaded(zip(members, labels_for(members), strict=True)):
            # Blocks of one aspect ratio alone, that of the last measured, make a smooth curve.
            axes_count = len(row.result["shape"])
            levels = [level for level in row.estimate.levels if level.status != "unresolved"]
            levels = levels[(len(measured_levels(row)) - 1) % axes_count :: axes_count]
            volume, depth, value, error = np.array(
                [(math.prod(v.shape), v.shape[v.axis], v.information, v.error) for v in levels]
            ).T
            count = sum(level.status != "extrapolated" for level in levels)
            name = name.removeprefix("ladder, ")
            for each, size in zip(axes, (volume / depth, volume), strict=True):
                x, y, bar = volume, value / size, error / size
                dots(each, x[:count], y[:count], bar[:count], colour, label=name)
                if count < len(x):
                    each.plot(x[count - 1 :], y[count - 1 :], "--", color=colour)
                    each.plot([], [], "--", color=colour if lone else "k", label="extrapolated")
        for each in axes:
            logarithmic(each)
        caption = (
            "M per site of the seam, which tends to a constant, and per site of the block, which "
            "tends to zero"
        )
        yield Plate(
            "area_law", "the area law", caption + (f" ({label})." if label else "."), figure
        )

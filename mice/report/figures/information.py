"""Mutual information against temperature, field and block size."""

import math
from collections.abc import Iterator

import numpy as np

from mice import theory
from mice.report.collect import Row
from mice.report.curves import curves_along, labels_for, shape_name
from mice.report.figures.style import EXACT, MOST_CURVES, Plate, panels, shaded, spread_out
from mice.report.fits import derivative, peak
from mice.report.tables import field_records

HIGH_TEMPERATURE = {
    "Ising": theory.ising_high_temperature_information,
    "Triangular": lambda seam, t: theory.ising_high_temperature_information(2 * seam - 1, t),
    "XY": theory.xy_high_temperature_information,
}
"""M across a seam of so many sites. A triangular seam cuts 2n − 1 bonds."""


def temperature_plates(rows: list[Row]) -> Iterator[Plate]:
    for curve in curves_along(rows, "temperature"):
        measured, falls = curve.probes(), []
        if not measured:
            continue
        figure, (left, right) = panels(("T", "M (nats)"), ("T", "dM/dT"))
        for colour, (shape, (x, value, error)) in shaded(measured.items()):
            left.dots(x, value, error, colour, label=shape_name(shape))
            slope, slope_error = derivative(x, value, error)
            right.dots(x, slope, slope_error, colour)
            if top := peak(x, -slope, slope_error):
                falls.append((slope.min(), shape_name(shape), *top))
            if (law := HIGH_TEMPERATURE.get(curve.first.model)) and not curve.field and x[-1] >= 3:
                hot = np.linspace(max(x[0], 0.6 * x[-1]), x[-1], 50)
                left.plot(hot, [law(max(shape), t) for t in hot], "--", color=colour, linewidth=0.8)
                left.plot([], [], "--", **EXACT, label="high-T law")
        caption = f"M between two blocks of each shape, and its slope ({curve.label})."
        spread_out([left, right], [curve])
        if falls:
            _, name, position, spread = min(falls)
            right.axvline(position, **EXACT, ls=":", label="steepest fall")
            caption += f" It falls fastest for {name}, at T = {position:.3f} ± {spread:.3f}."
        yield Plate("information", "information between blocks", caption, figure)


def field_plates(rows: list[Row]) -> Iterator[Plate]:
    """One figure for each set of XY sweeps that differ in the field alone."""
    sweeps = {c.first: c for c in curves_along(rows, "temperature") if field_records(c)}
    for fields in curves_along(list(sweeps), "field", least=2):
        curves = [sweeps[row] for row in fields.rows]
        if len(curves[0].x) < 2:
            continue
        records = [field_records(curve)[0] for curve in curves]
        in_field = ("H", "M at the lowest T (nats)"), ("H", "T at the peak of M")
        figure, axes = panels(("T", "M (nats)"), *in_field, ("T", "M of two lone spins (nats)"))
        for colour, (field, curve) in shaded(zip(fields.x, curves, strict=True)):
            x, value, error = list(curve.information().values())[-1]
            axes[0].dots(x, value, error, colour, label=f"H = {field:g}")
            dense = np.linspace(min(x[0], 0.05), max(x[-1], 1), 200)
            lone = [theory.two_spin_information(t, abs(field)) for t in dense]
            axes[3].plot(dense, lone, color=colour)
        column = {key: [record[key] for record in records] for key in records[0]}
        axes[1].dots(fields.x, column["plateau"], column["plateau_error"], ls="", label="measured")
        axes[1].plot(fields.x, column["harmonic"], "_", **EXACT, markersize=12, label="harmonic")
        axes[2].sharex(axes[1])
        axes[2].dots(fields.x, column["peak_temperature"], column["peak_error"])
        if 0 < 10 * fields.x[0] <= fields.x[-1]:
            axes[1].logarithmic()
        caption = f"M between {records[0]['shape']} blocks in a field, its plateau and its peak; "
        caption += f"and the exact M of two spins ({fields.label})."
        yield Plate("field", "information in a field", caption, figure)


def area_plates(rows: list[Row]) -> Iterator[Plate]:
    rows = [row for row in rows if len(row.measured) > 1]
    particles = bool(rows) and rows[0].is_particles
    key, unit = ("packing_fraction", "pixels") if particles else ("temperature", "sites")
    groups = [(f" ({curve.label})", curve.rows) for curve in curves_along(rows, key, least=2)]
    alone = [row for row in rows if not any(row in members for _, members in groups)]
    groups += [("", alone[i : i + MOST_CURVES]) for i in range(0, len(alone), MOST_CURVES)]
    for label, members in groups:
        members = members[:: math.ceil(len(members) / MOST_CURVES)]
        ratios = (f"M / {unit} in the {part}" for part in ("seam", "block"))
        figure, axes = panels(*((f"{unit} in a block", ratio) for ratio in ratios))
        for colour, (row, name) in shaded(zip(members, labels_for(members), strict=True)):
            # Blocks of one aspect ratio alone, that of the last measured, make a smooth curve.
            axes_count = len(row.result["shape"])
            levels = [level for level in row.estimate.levels if level.status != "unresolved"]
            levels = levels[(len(row.measured) - 1) % axes_count :: axes_count]
            table = [(math.prod(v.shape), v.shape[v.axis], v.information, v.error) for v in levels]
            volume, depth, value, error = np.transpose(table)
            count = sum(level.status != "extrapolated" for level in levels)
            name = name.removeprefix("ladder, ")
            for each, size in zip(axes, (volume / depth, volume), strict=True):
                x, y, bar = volume, value / size, error / size
                each.dots(x[:count], y[:count], bar[:count], colour, label=name)
                if count < len(x):
                    each.plot(x[count - 1 :], y[count - 1 :], "--", color=colour)
                    shade = colour if len(members) == 1 else "k"
                    each.plot([], [], "--", color=shade, label="extrapolated")
        for each in axes:
            each.logarithmic()
        caption = "M per site of the seam, which tends to a constant, and per site of the block, "
        yield Plate("area_law", "the area law", f"{caption}which tends to zero{label}.", figure)

"""A result against the packing fraction, the resolution, or whatever else was swept."""

import math
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from mice.report.collect import Row, grouped, swept
from mice.report.curves import curves_along
from mice.report.figures.style import EXACT, MOST_CURVES, Plate, panels, spread_out
from mice.report.tables import jamming_kink

DRAWN_ELSEWHERE = ("temperature", "packing_fraction", "resolution")
"""The entropy has figures of its own against these."""

EXCESS = "excess entropy per particle (nats)"


def parameter_plates(rows: list[Row]) -> Iterator[Plate]:
    """A setting that is no number gets an axis if there is no other. Else it labels the curves."""
    numeric = [key for key in swept(rows) if curves_along(rows, key, least=2)]
    for key in numeric or swept(rows):
        yield from plates_along(rows, key, float if numeric else str)


def plates_along(rows: list[Row], key: str, kind: type) -> Iterator[Plate]:
    def measure(row: Row) -> tuple[str, str]:
        unit = row.information.get("unit")
        return ("information", unit) if unit else ("entropy", f"nats per {row.estimate.per}")

    rows = [r for r in rows if r.information or (r.has_entropy and key not in DRAWN_ELSEWHERE)]
    for (quantity, unit), members in grouped(rows, measure).items():
        if not (curves := curves_along(members, key, 2, kind)):
            continue
        shown = curves[:: math.ceil(len(curves) / MOST_CURVES)]
        figure, (axes,) = panels((key, f"{quantity} ({unit})"))
        figure.set_figwidth(5)
        for curve in shown:
            x = curve.x if kind is float else _short(curve.x)
            found = [[row.information.get(k) for row in curve.rows] for k in ("value", "error")]
            y, error = (curve.entropy, curve.error) if quantity == "entropy" else found
            axes.dots(x, y, error, ls="-" if kind is float else "", label=curve.label)
            if quantity == "entropy" and np.isfinite(curve.references).any():
                axes.plot(x, curve.references, "_", **EXACT, ms=12, label="reference")
        if kind is float:
            spread_out([axes], shown)
        else:
            axes.margins(x=0.2)
            axes.tick_params("x", labelrotation=20)
        caption = f"The {quantity} against {key}."
        if len(shown) < len(curves):
            caption += f" These are {len(shown)} of {len(curves)} curves; the table has them all."
        yield Plate(f"{quantity}_{key}", f"{quantity} against {key}", caption, figure)


def _short(texts: np.ndarray) -> list[str]:
    """Files go by their names, where those tell them apart."""
    names = [PurePath(text).name for text in texts]
    return names if len(set(names)) == len(names) else texts.tolist()


def jamming_plate(rows: list[Row]) -> Plate | None:
    curves = [c for c in curves_along(rows, "packing_fraction", least=2) if c.first.has_entropy]
    if not curves:
        return None
    kinks = [jamming_kink(curve) for curve in curves]
    jams = "jammed_fraction" in curves[0].first.result["observables"]
    more = ["less the low-density line (nats)"] * any(kinks) + ["share of packings jammed"] * jams
    figure, axes = panels(*(("φ", y) for y in (EXCESS, *more)))
    caption = "The entropy in excess of the ideal gas."
    for index, (curve, found) in enumerate(zip(curves, kinks, strict=True)):
        pixels, colour = curve.first.estimate.resolution, f"C{index}"
        label = f"{curve.label} ({f'R = {pixels:g}' if pixels else 'no pixels'})"
        axes[0].dots(curve.x, curve.entropy, curve.error, colour, label=label)
        if np.isfinite(curve.references).any():
            axes[0].plot(curve.x, curve.references, **EXACT, label="equation of state")
        if found:
            line = found.intercept + found.slope * curve.x
            axes[0].plot(curve.x, line, "--", color=colour, linewidth=0.8)
            axes[1].dots(curve.x, curve.entropy - line, curve.error, colour)
            axes[1].axvline(found.position, color=colour, ls=":")
            axes[0].plot([], [], "--", **EXACT, label="low-density line")
            axes[0].plot([], [], ":", **EXACT, label="kink")
            caption += f" Kink at φ = {found.position:.3f} ± {found.error:.3f} ({curve.label})."
        if jams:
            axes[-1].plot(curve.x, curve.observed("jammed_fraction"), "o-", color="0.3", ms=3)
    return Plate("excess_entropy", "excess entropy against packing fraction", caption, figure)


def resolution_plate(rows: list[Row]) -> Plate | None:
    curves = [c for c in curves_along(rows, "resolution", least=2) if c.first.estimate.levels]
    if not curves:
        return None
    pixels = "R (pixels per unit length)"
    figure, (left, right) = panels((pixels, "M (nats)"), (pixels, EXCESS))
    for index, curve in enumerate(curves):
        right.dots(curve.x, curve.entropy, curve.error, f"C{index}", label=curve.label)
        if curve.first.result["reference"] is not None:
            right.axhline(curve.first.result["reference"], **EXACT, label="equation of state")
        for side, marker in ((1.5, "s"), (3.0, "^")):
            values = [_information_at(row, side) for row in curve.rows]
            left.plot(curve.x, values, marker=marker, ms=4, color=f"C{index}")
            left.plot([], [], marker=marker, ms=4, color="0.3", label=f"{side:g} x {side:g} blocks")
    caption = "M between square blocks of a fixed real size, interpolated between levels, and the "
    caption += "entropy, as the pixels shrink."
    return Plate("resolution", "the effect of the pixels", caption, figure)


def _information_at(row: Row, side: float) -> float:
    if len(row.measured) < 2:
        return np.nan
    levels = [v for v in row.estimate.levels if len(set(v.shape)) == 1 and v.status != "unresolved"]
    sides = np.array([level.shape[0] for level in levels]) / row.value("resolution")
    return float(np.interp(side, sides, [level.information for level in levels], right=np.nan))

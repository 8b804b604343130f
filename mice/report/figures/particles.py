"""Packings, the effect of pixels, and the entropy across jamming."""

from collections.abc import Iterator

import numpy as np
from matplotlib.collections import EllipseCollection

from mice.errors import RunError
from mice.report.collect import Row
from mice.report.curves import curves_along, measured_levels
from mice.report.exact import model
from mice.report.figures.style import EXACT, Plate, dots, panels
from mice.report.tables import jamming_kink
from mice.runs.cache import read_sample
from mice.trajectory import Particles

VIEW, CLOSE_UP = 20.0, 5.0


def jamming_plates(rows: list[Row]) -> Iterator[Plate]:
    curves = [
        c for c in curves_along(rows, "packing_fraction") if len(c.x) > 1 and c.first.has_entropy
    ]
    if not curves:
        return
    kinks = [jamming_kink(curve) for curve in curves]
    jams = "jammed_fraction" in curves[0].first.result["observables"]
    figure, axes = panels(
        ("φ", "excess entropy per particle (nats)"),
        *[("φ", "less the low-density line (nats)")] * any(kinks),
        *[("φ", "share of packings jammed")] * jams,
    )
    caption = "The entropy in excess of the ideal gas."
    for index, (curve, found) in enumerate(zip(curves, kinks, strict=True)):
        (entropy, error), colour = curve.entropy(), f"C{index}"
        pixels = curve.first.estimate.resolution
        label = f"{curve.label} ({f'R = {pixels:g}' if pixels else 'no pixels'})"
        dots(axes[0], curve.x, entropy, error, colour, label=label)
        if np.isfinite(reference := curve.references()).any():
            axes[0].plot(curve.x, reference, **EXACT, label="equation of state")
        if found:
            line = found.intercept + found.slope * curve.x
            axes[0].plot(curve.x, line, "--", color=colour, linewidth=0.8)
            dots(axes[1], curve.x, entropy - line, error, colour)
            axes[1].axvline(found.position, color=colour, ls=":")
            for style, name in (("--", "low-density line"), (":", "kink")):
                axes[0].plot([], [], style, **EXACT, label=name)
            caption += f" Kink at φ = {found.position:.3f} ± {found.error:.3f} ({curve.label})."
        if jams:
            axes[-1].plot(
                curve.x, curve.observed("jammed_fraction"), "o-", color="0.3", markersize=3
            )
    yield Plate("excess_entropy", "excess entropy against packing fraction", caption, figure)


def packing_plates(rows: list[Row]) -> Iterator[Plate]:
    drawn = [r for r in rows if r.estimate.resolution and model(r) in ("Disks", "HardDisks")]
    if not drawn:
        return
    row = sorted(drawn, key=lambda each: each.value("packing_fraction"))[len(drawn) // 2]
    try:
        particles = read_sample(row.run.folder / row.run.about["snapshots"]).data
    except (OSError, RunError):
        return  # The cache may be deleted at any time.
    if not isinstance(particles, Particles) or len(particles.box) != 2:
        return
    centres, resolution = particles.positions[0], row.value("resolution")
    large = particles.species[0] if particles.species else np.zeros(len(centres))
    # The periodic images fill the edges of the view.
    images = np.concatenate([centres - particles.box * shift for shift in np.ndindex(2, 2)])
    large = np.tile(large, 4)
    diameters = 1 + 0.4 * large
    figure, axes = panels(("x", "y"), ("x", "y"))
    for each, side in zip(axes, (VIEW, CLOSE_UP), strict=True):
        side = min(side, particles.box.min())
        near = np.all((images > -1) & (images < side + 1), axis=1)
        disks = EllipseCollection(
            diameters[near],
            diameters[near],
            0,
            units="xy",
            offsets=images[near],
            offset_transform=each.transData,
            alpha=0.85 if side > CLOSE_UP else 0.3,
            facecolors=np.where(large[near] > 0, "#0072B2", "#E69F00").tolist(),
        )
        each.add_collection(disks)
        each.set(xlim=(0, side), ylim=(0, side), aspect="equal")
    edges = np.arange(0, CLOSE_UP + 1, particles.box[0] / round(particles.box[0] * resolution))
    image = np.histogram2d(centres[:, 1], centres[:, 0], (edges, edges))[0]
    axes[1].pcolormesh(edges, edges, image > 0, cmap="Greys", edgecolors="0.9", lw=0.1, zorder=0)
    for colour, name in list({"#E69F00": "diameter 1", "#0072B2": "diameter 1.4"}.items())[
        : 1 + large.any()
    ]:
        axes[0].plot([], [], "o", color=colour, label=name)
    axes[0].plot([], [], "ks", ms=4, label="pixel that holds a centre")
    caption = (
        f"A corner of one packing at φ = {row.value('packing_fraction'):g}, and a close-up of its "
        f"raster at R = {resolution:g}: a pixel is black if it holds a centre."
    )
    yield Plate("packing", "a packing and its pixels", caption, figure)


def resolution_plates(rows: list[Row]) -> Iterator[Plate]:
    curves = [
        c for c in curves_along(rows, "resolution") if len(c.x) > 1 and c.first.estimate.levels
    ]
    if not curves:
        return
    pixels = "R (pixels per unit length)"
    figure, (left, right) = panels(
        (pixels, "M (nats)"), (pixels, "excess entropy per particle (nats)")
    )
    for index, curve in enumerate(curves):
        dots(right, curve.x, *curve.entropy(), f"C{index}", label=curve.label)
        if curve.first.result["reference"] is not None:
            right.axhline(curve.first.result["reference"], **EXACT, label="equation of state")
        for side, marker in ((1.5, "s"), (3.0, "^")):
            values = [_information_at(row, side) for row in curve.rows]
            left.plot(curve.x, values, marker=marker, ms=4, color=f"C{index}")
            left.plot([], [], marker=marker, ms=4, color="0.3", label=f"{side:g} x {side:g} blocks")
    caption = (
        "M between square blocks of a fixed real size, interpolated between levels, and the "
        "entropy, as the pixels shrink."
    )
    yield Plate("resolution", "the effect of the pixels", caption, figure)


def _information_at(row: Row, side: float) -> float:
    squares = [
        v for v in row.estimate.levels if len(set(v.shape)) == 1 and v.status != "unresolved"
    ]
    if len(measured_levels(row)) < 2:
        return np.nan
    sides = np.array([level.shape[0] for level in squares]) / row.value("resolution")
    return float(np.interp(side, sides, [level.information for level in squares], right=np.nan))

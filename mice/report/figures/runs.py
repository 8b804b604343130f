"""Figures of one run: its map, its surrogate, its packing and its training."""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection

from mice.errors import RunError
from mice.report.collect import Row
from mice.report.figures.style import EXACT, Plate, panels, shaded
from mice.runs.cache import read_sample
from mice.runs.files import CURVE, read_local

MOST_PAIRS = 6
BAND = {"colour": "C0", "label": "entropy", "meaning": "one standard error", "lw": 0.6}
BASELINES = {"fluid": "pair correlations alone (S₂)", "solid": "independent sites"}
VIEW, CLOSE_UP = 20.0, 5.0
DISKS = np.array(["#E69F00", "#0072B2"])


def local_plate(row: Row, label: str) -> Plate | None:
    try:
        found = read_local(row.run.folder / "local.npz")
    except (OSError, RunError):
        return None
    snapshot, entropy, series = found["snapshot"], found["map"], found["series"]
    place = (f"axis {entropy.ndim - 1}", f"axis {entropy.ndim - 2}")
    labels = [place] * 2 if entropy.ndim > 1 else [("site", "coded value"), ("site", "s (nats)")]
    labels += [("snapshot", "s (nats per site)")] * (len(series) > 1)
    figure, (left, middle, *right) = panels(*labels)
    left.set_title("the middle snapshot")
    middle.set_title("the entropy at each place")
    caption = f"The entropy in space and in time ({label})."
    if entropy.ndim == 3:
        snapshot, entropy = snapshot[len(entropy) // 2], entropy[len(entropy) // 2]
        caption += " Both pictures are of the middle plane along axis 0."
    if entropy.ndim == 2:
        aspect = "equal" if max(entropy.shape) < 4 * min(entropy.shape) else "auto"
        figure.colorbar(left.imshow(snapshot, "gray", aspect=aspect), label="coded value")
        figure.colorbar(middle.imshow(entropy, "magma", aspect=aspect), label="s (nats)")
        caption += f" The map's typical error is {np.nanmedian(found['map_error']):.2g}."
    else:
        left.plot(snapshot, ".", color="0.3", ms=3)
        middle.band(range(len(entropy)), entropy, found["map_error"], **BAND)
    for each in right:
        each.set_title("the entropy of each snapshot")
        each.band(range(len(series)), series, found["series_error"], **BAND)
        each.axhline(row.estimate.entropy, **EXACT, ls="--", label="mean")
    return Plate("local", "map and series", caption, figure)


def surrogate_plate(row: Row, label: str) -> Plate:
    estimate, details = row.estimate, row.estimate.details
    spacing = (estimate.volume_per_particle or 1) ** (1 / len(row.result["shape"]))
    r = spacing * np.array(details["r"])
    integrand = "λ", "⟨U₁ − U₀⟩ / N, less its least value"
    figure, (left, middle, right) = panels(("r", "g(r)"), ("r", "u(r) / kT"), integrand)
    for number, (name, pair) in enumerate(list(details["pairs"].items())[:MOST_PAIRS]):
        left.plot(r, pair["data"], f"C{number}", lw=2.2, alpha=0.55, label=f"data, {name}")
        left.plot(r, pair["model"], "--", **EXACT, label="surrogate")
        seen = np.maximum.accumulate(pair["data"]) > 0.002
        middle.plot(r[seen], np.array(pair["potential"])[seen], color=f"C{number}")
    middle.axhline(0, **EXACT)
    middle.sharex(left)
    start, stages = details.get("path"), details["integrands"][::-1]
    names = [f"from the {start}"] if start else ["pairs switched on", "triplets switched on"]
    for (coupling, _, mean, error), marker, name in zip(stages, "os", names, strict=False):
        right.dots(coupling, np.subtract(mean, min(mean)), error, "0.3", marker=marker, label=name)
    right.compress(beyond=10, linear=1)
    caption = f"The {estimate.phase} and its surrogate ({label}): g(r), the fitted pair potential, "
    caption += f"and the integrand of ln Z. ⟨U⟩/N is {details['energy']:.3f} in the data and "
    caption += f"{details['model_energy']:.3f} in the model. The excess entropy is "
    caption += f"{estimate.entropy:.3f} ± {estimate.error:.3f}"
    if (baseline := details.get("pair_entropy", details.get("independent_sites"))) is not None:
        caption += f", where {BASELINES[estimate.phase or 'fluid']} give {baseline:.3f}"
    return Plate("surrogate", "the data and its surrogate", caption + ".", figure)


def stored_with_frames(row: Row) -> dict[str, tuple[str, str, str]]:
    """The forces and the energies that a run has: each one's axis, legend and colour."""
    kinds = {
        "forces": ("force (kT per spacing)", "a component of a force", "C0"),
        "energies": (f"energy (kT per {row.estimate.per})", "a frame, less the mean", "C1"),
    }
    return {key: kind for key, kind in kinds.items() if key in row.estimate.details}


def force_plate(row: Row, label: str) -> Plate:
    details, kinds = row.estimate.details, stored_with_frames(row)
    figure, axes = panels(*((f"data: {unit}", f"model: {unit}") for unit, *_ in kinds.values()))
    for each, (key, (_, name, colour)) in zip(axes, kinds.items(), strict=True):
        points = details[key]["data"], details[key]["model"]
        each.plot(*points, ".", color=colour, ms=3, alpha=0.5, label=name)
        each.axline((0, 0), slope=1, **EXACT, label="equal")
    caption = f"The surrogate against what was stored with the frames ({label})."
    if "forces" in details:
        caption += f" The forces have a correlation of {details['forces']['correlation']:.3f}."
    if gap := details.get("gap"):
        bound = details["bound"]
        caption += f" The measured gap, {gap:.3f}, is taken off the bound of {bound:.3f}."
    return Plate("forces", "forces and energies", caption, figure)


def packing_plate(rows: list[Row]) -> Plate | None:
    """Of the middle density among the runs that gave disks pixels."""
    drawn = [row for row in rows if row.estimate.resolution and row.model in ("Disks", "HardDisks")]
    if not drawn:
        return None
    row = sorted(drawn, key=lambda each: each.value("packing_fraction"))[len(drawn) // 2]
    try:
        particles: Any = read_sample(row.run.folder / row.run.about["snapshots"]).data
    except (OSError, RunError):
        return None  # The cache may be deleted at any time.
    centres, box, resolution = particles.positions[0], particles.box, row.value("resolution")
    if len(box) != 2:
        return None
    # The periodic images fill the edges of the view.
    images = np.concatenate([centres - box * shift for shift in np.ndindex(2, 2)])
    large = np.tile(particles.species[0] if particles.species else [0] * len(centres), 4)
    figure, axes = panels(("x", "y"), ("x", "y"))
    for each, side in zip(axes, np.minimum((VIEW, CLOSE_UP), box.min()), strict=True):
        near = np.all((images > -1) & (images < side + 1), axis=1)
        width, alpha = 1 + 0.4 * large[near], 0.85 if side > CLOSE_UP else 0.3
        disks = EllipseCollection(width, width, 0, units="xy", offsets=images[near], alpha=alpha)
        disks.set(offset_transform=each.transData, facecolor=DISKS[large[near]].tolist())
        each.add_collection(disks)
        each.set(xlim=(0, side), ylim=(0, side), aspect="equal")
    edges = np.arange(0, CLOSE_UP + 1, box[0] / round(box[0] * resolution))
    image = np.histogram2d(centres[:, 1], centres[:, 0], (edges, edges))[0]
    axes[1].pcolormesh(edges, edges, image > 0, cmap="Greys", edgecolors="0.9", lw=0.1, zorder=0)
    for kind in np.unique(large):
        axes[0].plot([], [], "o", color=DISKS[kind], label=f"diameter {1 + 0.4 * kind:g}")
    axes[0].plot([], [], "ks", ms=4, label="pixel that holds a centre")
    caption = f"A corner of one packing at φ = {row.value('packing_fraction'):g}, and a close-up "
    caption += f"of its raster at R = {resolution:g}: a pixel is black if it holds a centre."
    return Plate("packing", "a packing and its pixels", caption, figure)


def trained_stages(row: Row) -> dict[str, dict[str, Any]]:
    return {name: each for name, each in row.stages.items() if "audit" not in name}


def training_plate(row: Row, label: str) -> Plate:
    scores = "bound in training (nats)", "validation score, less its best (nats)"
    figure, (left, right) = panels(*(("step", score) for score in scores))
    for colour, (name, details) in shaded(trained_stages(row).items()):
        step, raw, smoothed, score = np.array([[p[k] for p in details["curve"]] for k in CURVE])
        left.plot(step, smoothed, color=colour, label=name.removeprefix("level_"))
        left.plot(step, raw, ".", color=colour, ms=3)
        right.plot(step, score - score.max(), ".-", color=colour, ms=3)
    caption = "Dots on the left are single batches, and lines their exponential average."
    return Plate("training", "training curves", f"Training ({label}). {caption}", figure)

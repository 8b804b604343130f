"""Particles as images: each pixel says how many centres of each species it holds."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from mice.errors import InputError
from mice.findings import Findings
from mice.lattice.ensemble import Box, Ensemble, Symmetries, cut_tiles
from mice.lattice.sites.discrete import MAX_STATES, discrete_sites
from mice.particles.checking import SITES_PER_PARTICLE, number_density
from mice.settings import Split
from mice.snapshots import MAX_SITES, declared_boundaries, symmetry_names
from mice.statistics.series import TimeCorrelation, time_correlation
from mice.statistics.splits import make_splits
from mice.trajectory import Particles

MAX_SPECIES = 4


def obstacle_to_pixels(particles: Particles) -> str | None:
    if particles.cells.shape[1] != 2:
        return "Only 2D particles can be rasterised."
    return None if particles.box.ndim == 1 else "Pixels need an upright box that does not change."


def automatic_resolution(particles: Particles) -> float:
    """About 12 pixels between particles, rounded to 1, 2 or 5 times a power of ten.

    The rounding keeps the resolution the same over a fourfold range of densities.
    """
    wanted = 12 * np.sqrt(number_density(particles))
    choices = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(wanted))
    return float(choices[np.argmin(np.abs(np.log(choices / wanted)))])


def blurred(particles: Particles, resolution: float, seed: int) -> Particles:
    """Each particle moved at random within its pixel, of which a whole number span the cell."""
    rng, frames = np.random.default_rng(seed), []
    for frame, cell in zip(particles.positions, particles.cells, strict=True):
        pixel = cell / np.ceil(np.linalg.norm(cell, axis=1) * resolution - 1e-9)[:, None]
        within = rng.random(frame.shape) * 0.999999
        frames.append((frame @ np.linalg.inv(pixel) // 1 + within) @ pixel)
    return replace(particles, positions=frames)


def poisson_entropy(mean: float) -> float:
    """The entropy of one pixel of an ideal gas."""
    counts = np.arange(int(mean + 10 * np.sqrt(mean)) + 20)
    log_p = counts * np.log(mean) - mean - gammaln(counts + 1)
    return float(-np.exp(log_p) @ log_p)


def rasterise(particles: Particles, resolution: float) -> tuple[np.ndarray, list[tuple[int, ...]]]:
    """One byte a pixel, and the number of each species that each byte value stands for."""
    sides = np.maximum(1, np.round(particles.box * resolution))
    if len(particles) * sides.prod() > MAX_SITES:
        cause = f"At resolution {resolution:g} the frames have more than {MAX_SITES:,} pixels."
        raise InputError(f"{cause} Lower resolution, give fewer frames, or use method=chain.")
    shape = tuple(sides.astype(int))
    species = particles.species or [np.zeros(len(frame), int) for frame in particles.positions]
    kinds = 1 + max(int(labels.max(initial=0)) for labels in species)
    states: dict[tuple[int, ...], int] = {(0,) * kinds: 0}
    images = np.zeros((len(particles), *shape), np.uint8)
    for image, frame, labels in zip(images, particles.positions, species, strict=True):
        cells = tuple((frame / particles.box * sides).astype(int).T)
        pixels, where = np.unique(np.ravel_multi_index(cells, shape, "clip"), return_inverse=True)
        occupancy = np.zeros((len(pixels), kinds), int)
        np.add.at(occupancy, (where, labels), 1)
        rows, which = np.unique(occupancy, axis=0, return_inverse=True)
        codes = [states.setdefault(tuple(row), len(states)) for row in rows.tolist()]
        if len(states) > MAX_STATES:
            raise InputError(f"Resolution {resolution:g} is too coarse for this density. Raise it.")
        image.ravel()[pixels] = np.array(codes, np.uint8)[which.ravel()]
    return images, list(states)


def prepare_raster(
    particles: Particles, resolution: float, split: Split, findings: Findings
) -> Ensemble:
    """Images whose entropy is reported per particle, less that of an ideal gas on the same grid."""
    if len(particles.names) > MAX_SPECIES:
        cause = f"There are {len(particles.names)} species, and pixels tell at most {MAX_SPECIES}"
        raise InputError(f"{cause} apart. Use method=surrogate or method=chain.")
    images, occupancy = rasterise(particles, resolution)
    if min(images.shape[1:]) < 8:
        raise InputError(f"At resolution {resolution:g} the box is under 8 pixels wide. Raise it.")
    periodic = declared_boundaries(particles.periodic, 2)
    spacing = resolution / np.sqrt(number_density(particles))
    tiles, family, wraps = cut_tiles(images, periodic, smallest=int(2 * spacing))
    size = SITES_PER_PARTICLE * sum(map(len, particles.positions))
    splits = make_splits(family, _time_correlation(particles), len(images), size, split, findings)

    tallies = np.array([np.bincount(each.ravel(), minlength=len(occupancy)) for each in tiles])
    tally = tallies[splits.test].sum(0)
    per_pixel = tally @ np.array(occupancy) / np.sum(tally)
    if not per_pixel.any():
        raise InputError("The frames that are held out have no particles. Give more data.")
    centres = np.sum(occupancy, axis=1)
    shared = float((tally * centres)[centres > 1].sum() / (tally @ centres))
    if centres.max() > 1:
        cause = f"Some centres ({shared:.2%}) share a pixel at resolution {resolution:g}"
        remedy = "Raise resolution, or use method=chain."
        findings.warn("shared_pixels", f"{cause}, and structure below a pixel is lost. {remedy}")
    caveat = "The result is theirs; they hide order that method=surrogate or method=chain sees."
    findings.note("resolution", f"Resolution: {resolution:g} pixels per unit length. {caveat}")
    image = {"occupancy": tuple(occupancy), "spacing": float(spacing)}
    sites = discrete_sites(len(occupancy), correlations=(0.0, 0.0), **image)
    symmetries = Symmetries.generate(symmetry_names(particles.symmetries), tiles.shape[1:], wraps)
    means = per_pixel[per_pixel > 0]
    ideal, denser = (np.array([*map(poisson_entropy, means * factor)]) for factor in (1, 1.001))
    # The change in the ideal gas's entropy that a tile's own density makes averages to zero. In
    # the error bar it cancels the like change of a pixel's entropy.
    changes = (tallies @ np.array(occupancy) / tiles[0].size)[:, per_pixel > 0] - means
    scatter = changes @ ((denser - ideal) / (means * 0.001))
    box = Box(images.shape[1:], periodic, offset=float(ideal.sum()), scale=float(1 / means.sum()))
    return Ensemble(tiles, wraps, -scatter, sites, symmetries, splits, box)


def _time_correlation(particles: Particles) -> TimeCorrelation:
    """From the density in cells of about one particle: its pattern, and how uneven it is."""
    box = particles.box
    cells = np.maximum(1, box * number_density(particles) ** (1 / len(box))).astype(int)
    unevenness, patterns = [], []
    for frame in particles.positions:
        index = np.ravel_multi_index(tuple((frame / box * cells).astype(int).T), cells, "clip")
        counts = np.bincount(index, minlength=cells.prod())
        unevenness.append(counts.var())
        patterns.append(counts[:1024].astype(np.float32))
    return time_correlation(np.array(unevenness), [np.array(patterns)])

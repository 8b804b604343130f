"""From a user's snapshots to an ensemble, in one pass."""

import math
from dataclasses import replace

import numpy as np

from mice.checks import is_auto, require_choice
from mice.declarations import symmetry_names
from mice.errors import InputError
from mice.findings import Findings
from mice.lattice.boundaries import possible_boundaries, resolve_boundaries
from mice.lattice.diagnostics import check_symmetries, conservation_deficit, without_duplicates
from mice.lattice.disorder import aligned, check_order, unevenness
from mice.lattice.ensemble import Box, Ensemble, cut_region, cut_tiles
from mice.lattice.region import find_mask, neighbours, on_grid
from mice.lattice.sites import Coded, Sites, code_sites, lattice_shape
from mice.lattice.sites.base import spread_sample
from mice.lattice.symmetry import Symmetries
from mice.settings import Split
from mice.snapshots import MAX_SITES, Snapshots, as_array, parts, require_finite
from mice.statistics.correlation import TimeCorrelation, time_correlation
from mice.statistics.splits import FEW, make_splits

MIN_SITES = 500

LOCAL_SNAPSHOTS, LOCAL_SITES = 100, 2**16
"""Each site can learn weights of its own from so many independent snapshots, of so many sites."""

LOCAL_SPLIT = {"train": 0.6, "validation": 0.05}
"""Such weights learn from one sample a snapshot, so they are given more snapshots."""


def prepare_lattice(
    snapshots: Snapshots, split: Split, seed: int, findings: Findings, method: str = "ladder"
) -> Ensemble:
    """Only for the chain and for auto are sites told apart, and for the ladder none is left out."""
    values, mask = _checked(snapshots, method, findings)
    names, whole = symmetry_names(snapshots.symmetries), bool(mask.all())
    coded = code_sites(values, snapshots.kind, snapshots.angle_unit, names, seed, findings)
    listed = without_duplicates(values, coded, findings)
    coded = listed if whole else replace(listed, values=on_grid(listed.values, mask))
    correlation, count = _time_correlation(listed), len(coded.values)

    uneven = unevenness(coded, mask)
    local = _is_local(snapshots.homogeneous, method, uneven, count, correlation, int(mask.sum()))
    if whole and not local:
        periodic = resolve_boundaries(coded, snapshots.periodic, findings)
    else:
        periodic = possible_boundaries(mask, snapshots.periodic, count >= FEW, findings)
    _report_unevenness(uneven, local, findings)
    if local or (not whole and count < FEW):
        names &= {"flip", "rotation"}
    check_symmetries(coded, mask, names, findings)

    if whole:
        masks, shape = None, mask.shape
        tiles, family, wraps = cut_tiles(coded.values, periodic, smallest=4)
    else:
        tiles, family, wraps, masks, shape = cut_region(coded.values, mask, periodic)
    if local:
        split = replace(split, **{k: v for k, v in LOCAL_SPLIT.items() if is_auto(vars(split)[k])})
    size = tiles.size if whole else listed.values.size
    splits = make_splits(family, correlation, count, size, split, findings)
    conserved = conservation_deficit(listed, findings)
    if local:
        check_order(listed, mask, findings)
        coded = aligned(coded, mask, splits.train)
        tiles = coded.values
    symmetries = Symmetries.generate(names, tiles.shape[1:], wraps)
    return Ensemble(
        tiles,
        wraps,
        np.tile(coded.log_jacobian, len(tiles) // count),
        _with_correlations(coded, tiles[splits.train[:4096]], mask),
        symmetries if masks is None else symmetries.keeping(masks),
        splits,
        Box(shape, periodic, limits=coded.sites.limits, conserved=conserved),
        masks,
        homogeneous=not local,
    )


def _checked(
    snapshots: Snapshots, method: str, findings: Findings
) -> tuple[np.ndarray, np.ndarray]:
    """The values and the mask. If that leaves out places, the values are a list of the sites."""
    values = as_array(snapshots.values, "snapshots")
    if values.size > MAX_SITES * (3 if values.shape[-1:] == (3,) else 1):
        raise InputError(f"Too much data: {values.size:,} sites in all. Give up to {MAX_SITES:,}.")
    lattice = lattice_shape(values, snapshots.kind) if values.size else ()
    if not 1 <= len(lattice) <= 3 or math.prod(lattice) < 2:
        raise InputError(
            f"The snapshots have shape {values.shape}; give (snapshots, *lattice), with 1 to 3 "
            "lattice axes and at least two sites."
        )
    if values.dtype.kind not in "biufUS":
        raise InputError(f"The snapshots hold {values.dtype}; give real numbers or text labels.")
    for name, labels in snapshots.labels.items():
        if len(distinct := np.unique(labels)) > 1:
            raise InputError(
                f"The snapshots have {len(distinct)} different values of the label {name!r}, from "
                f"{distinct[0]} to {distinct[-1]}. Load one with select={{{name!r}: ...}}."
            )
    findings.note("shape", f"{len(values)} snapshot(s) of {' x '.join(map(str, lattice))} sites.")
    mask = find_mask(values, lattice, snapshots.mask)
    if not mask.all() and method == "ladder":
        empty = f"{np.mean(~mask):.0%} of the places are empty, and the ladder needs a full grid"
        void = values.ndim > mask.ndim + 1 or np.any(values[0] != values[0])
        if void or not is_auto(snapshots.mask):
            raise InputError(f"{empty}. Give method=auto or method=chain.")
        findings.warn("empty_places", f"{empty}, so they count as sites. Give method=chain.")
        mask = np.ones_like(mask)
    if not mask.all():
        values = values[:, mask]
        why = "are empty in every snapshot" if is_auto(snapshots.mask) else "lie outside the mask"
        findings.note(
            "mask",
            f"The entropy is per site of {mask.sum():,}: the other {np.sum(~mask):,} places {why}.",
        )
    if not MIN_SITES <= (size := len(values) * int(mask.sum())) <= MAX_SITES:
        amount = "Too little" if size < MIN_SITES else "Too much"
        raise InputError(
            f"{amount} data: {size:,} sites in all. Give {MIN_SITES} to {MAX_SITES:,}."
        )
    require_finite(values)
    return values, mask


def _is_local(
    homogeneous: bool | str,
    method: str,
    uneven: float,
    count: int,
    correlation: TimeCorrelation,
    sites: int,
) -> bool:
    """Whether each site is to have weights of its own."""
    require_choice("homogeneous", homogeneous, ("auto", True, False))
    able = method in ("auto", "chain")
    if is_auto(homogeneous):
        enough = count >= LOCAL_SNAPSHOTS * correlation.inefficiency and sites <= LOCAL_SITES
        return able and enough and uneven > 0
    if not homogeneous and not able:
        raise InputError("Only the chain tells sites apart. Give method=auto or method=chain.")
    if not homogeneous and (count < FEW or sites > LOCAL_SITES):
        raise InputError(
            f"homogeneous=false needs at least {FEW} snapshots, of up to {LOCAL_SITES:,} sites. "
            "Give more snapshots, or a part of the lattice."
        )
    return not homogeneous


def _report_unevenness(uneven: float, local: bool, findings: Findings) -> None:
    seen = f"where a site lies explains {uneven:.1%} of the variance of sites and bonds"
    if local and uneven:
        findings.note("sites_differ", f"Each site has weights of its own, since {seen}.")
    elif uneven:
        findings.warn(
            "not_invariant",
            f"The data is not translation-invariant: {seen}. Positions are averaged over, which "
            "overestimates the entropy. Crop to a uniform region, or let method=chain tell the "
            f"sites apart, with {LOCAL_SNAPSHOTS} independent snapshots of up to "
            f"{LOCAL_SITES:,} sites.",
        )


def _time_correlation(coded: Coded) -> TimeCorrelation:
    """From an energy-like series, and the overlap of sites and of bonds between snapshots."""
    values, sites = coded.values, coded.sites
    if len(values) < FEW:
        return TimeCorrelation()
    axis = int(np.argmax(values.shape[1:]))
    runs = (sites.bonds(values[part], axis) for part in parts(values))
    energy = np.concatenate([run.reshape(len(run), -1).mean(axis=1, dtype=float) for run in runs])
    lines = np.moveaxis(values, axis + 1, -1)[..., :256]
    line = lines[(slice(None), *(side // 2 for side in lines.shape[1:-1]))]
    patterns = [sites.features(line), sites.bonds(line, 0)]
    centred = [each - each.mean(axis=1, keepdims=True) for each in patterns]
    return time_correlation(energy, [each.reshape(len(line), -1) for each in centred])


def _with_correlations(coded: Coded, tiles: np.ndarray, mask: np.ndarray) -> Sites:
    sites = coded.sites
    if mask.all():
        sample = spread_sample(tiles)
        sides = enumerate(sample.shape[1:])
        found = [sites.correlation(sample, axis) if side > 1 else 0.0 for axis, side in sides]
    else:
        sample = coded.values[:: max(1, coded.values.size >> 20)].reshape(-1, mask.size)
        pairs = [sample[:, np.transpose(each)].reshape(-1, 2) for each in neighbours(mask)]
        found = [max((sites.correlation(each, 0) for each in pairs), default=0.0)] * mask.ndim
    return replace(sites, correlations=tuple(found))

"""From a user's snapshots to an ensemble, in one pass."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError, is_auto, require_choice
from mice.findings import Findings
from mice.lattice import diagnostics, region
from mice.lattice.ensemble import Box, Ensemble, Symmetries, cut_region
from mice.lattice.sites import Coded, Declared, Sites, channels_last, code_sites, lattice_shape
from mice.lattice.sites.channels import from_records
from mice.settings import Split
from mice.snapshots import (
    MAX_SITES,
    Snapshots,
    as_array,
    parts,
    require_finite,
    spread_sample,
    symmetry_names,
)
from mice.statistics.series import TimeCorrelation, drifts, time_correlation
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
    values, mask, channels = checked_values(snapshots, method, findings)
    names, whole = symmetry_names(snapshots.symmetries), bool(mask.all())
    declared = Declared(snapshots.kind, snapshots.angle_unit, names, seed, findings)
    coded = code_sites(values, declared, channels)
    listed = diagnostics.without_duplicates(values, coded, findings)
    coded = listed if whole else replace(listed, values=region.on_grid(listed.values, mask))
    correlation, count = _time_correlation(listed), len(coded.values)

    uneven = diagnostics.unevenness(coded, mask)
    enough = count >= LOCAL_SNAPSHOTS * correlation.inefficiency
    local = _is_local(snapshots.homogeneous, method, enough and uneven > 0, count, int(mask.sum()))
    if whole and not local:
        periodic, undecided = region.resolve_boundaries(coded, snapshots.periodic, findings)
    else:
        periodic = region.possible_boundaries(mask, snapshots.periodic, count >= FEW, findings)
        undecided = ()
    if uneven and not local:
        cause = f"where a site lies explains {uneven:.1%} of the variance of sites and bonds"
        effect = "Positions are averaged over, which overestimates the entropy"
        need = f"{LOCAL_SNAPSHOTS} independent snapshots of up to {LOCAL_SITES:,} sites"
        remedy = f"Crop to a uniform region, or let method=chain tell the sites apart, with {need}"
        text = f"The data is not translation-invariant: {cause}. {effect}. {remedy}."
        findings.warn("not_invariant", text)
    if whole:
        diagnostics.check_image(coded, findings)
    if local or (not whole and count < FEW):
        names &= {"flip", "rotation"}
    diagnostics.check_symmetries(coded, mask, names, findings)

    tiles, family, wraps, masks, shape = cut_region(coded.values, mask, periodic)
    if local:
        split = replace(split, **{k: v for k, v in LOCAL_SPLIT.items() if is_auto(vars(split)[k])})
    size = tiles.size if whole else listed.values.size
    splits = make_splits(family, correlation, count, size, split, findings)
    conserved = diagnostics.conservation_deficit(listed, findings)
    box = Box(shape, periodic, limits=coded.sites.limits, conserved=conserved, undecided=undecided)

    def ensemble(coded: Coded, tiles: np.ndarray, wraps: tuple[bool, ...], box: Box) -> Ensemble:
        symmetries = Symmetries.generate(names, tiles.shape[1:], wraps, masks)
        log_jacobian = np.tile(coded.log_jacobian, len(tiles) // count)
        sites = _with_correlations(coded, tiles[splits.train[:4096]], mask)
        return Ensemble(tiles, wraps, log_jacobian, sites, symmetries, splits, box, masks)

    alike = plain = ensemble(coded, tiles, wraps, box)
    if whole and not local:
        return plain
    if is_auto(snapshots.periodic):
        cut = (False,) * mask.ndim
        alike = replace(plain, wraps=cut, box=replace(box, periodic=cut, undecided=periodic))
    if local:
        diagnostics.check_order(listed, mask, findings)
        coded = diagnostics.aligned(coded, mask, splits.train)
        plain = ensemble(coded, coded.values, wraps, box)
    return replace(plain, homogeneous=not local, alike=alike)


def checked_values(
    snapshots: Snapshots, method: str, findings: Findings
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The values, the mask, and whether the values' last axis holds channels. If the mask leaves
    out places, the values are a list of the sites."""
    values, channels = channels_last(as_array(snapshots.values, "snapshots"), snapshots.channels)
    if values.size > MAX_SITES * (3 if values.shape[-1:] == (3,) else 1):
        raise InputError(f"Too much data: {values.size:,} sites in all. Give up to {MAX_SITES:,}.")
    lattice = lattice_shape(values, snapshots.kind, -1 if channels else None) if values.size else ()
    if not 1 <= len(lattice) <= 3 or math.prod(lattice) < 2:
        wanted = "give (snapshots, *lattice), with 1 to 3 lattice axes and at least two sites"
        hint = "Name a further axis with channels."
        raise InputError(f"The snapshots have shape {values.shape}; {wanted}. {hint}")
    if values.dtype.kind not in "biufUS":
        raise InputError(f"The snapshots hold {values.dtype}; give real numbers or text labels.")
    for name, labels in snapshots.labels.items():
        if len(distinct := np.unique(labels)) > 1:
            found = f"{len(distinct)} different values of the label {name!r}"
            remedy = f"Load one with select={{{name!r}: ...}}."
            raise InputError(f"There are {found}, from {distinct[0]} to {distinct[-1]}. {remedy}")
    each = f", each with {values.shape[-1]} channels" if channels else ""
    sides = " x ".join(map(str, lattice))
    findings.note("shape", f"{len(values)} snapshot(s) of {sides} sites{each}.")
    axis = max((a for a, side in enumerate(lattice, 1) if 2 <= side <= 4 < max(lattice)), default=0)
    if axis and is_auto(snapshots.channels) and values.ndim == len(lattice) + 1:
        cause = f"Axis {axis} has length {lattice[axis - 1]}, and is read as an axis of the lattice"
        remedy = f"If it holds a site's several values, give channels={axis}; if not, channels=None"
        findings.warn("maybe_channels", f"{cause}. {remedy} (null in a config).")
    if channels and values.dtype.kind in "US":
        values = np.unique(values, return_inverse=True)[1].reshape(values.shape)
    mask = region.find_mask(values, lattice, snapshots.mask)
    if not mask.all() and method == "ladder":
        empty = f"{np.mean(~mask):.0%} of the places are empty, and the ladder needs a full grid"
        void = values.ndim > mask.ndim + 1 + channels or np.any(values[0] != values[0])
        if void or not is_auto(snapshots.mask):
            raise InputError(f"{empty}. Give method=auto or method=chain.")
        findings.warn("empty_places", f"{empty}, so they count as sites. Give method=chain.")
        mask = np.ones_like(mask)
    if not mask.all():
        values = values[:, mask]
        why = "are empty in every snapshot" if is_auto(snapshots.mask) else "lie outside the mask"
        others = f"the other {np.sum(~mask):,} places {why}"
        findings.note("mask", f"The entropy is per site of {mask.sum():,}: {others}.")
    if not MIN_SITES <= (size := len(values) * int(mask.sum())) <= MAX_SITES:
        amount, limits = "little" if size < MIN_SITES else "much", f"{MIN_SITES} to {MAX_SITES:,}"
        raise InputError(f"Too {amount} data: {size:,} sites in all. Give {limits}.")
    require_finite(values)
    return values, mask, channels


def _is_local(homogeneous: bool | str, method: str, shown: bool, count: int, sites: int) -> bool:
    """Whether each site is to have weights of its own, as declared or as `shown` by the data."""
    require_choice("homogeneous", homogeneous, ("auto", True, False))
    able = method in ("auto", "chain")
    if is_auto(homogeneous):
        return able and shown and sites <= LOCAL_SITES
    if not homogeneous and not able:
        raise InputError("Only the chain tells sites apart. Give method=auto or method=chain.")
    if not homogeneous and (count < FEW or sites > LOCAL_SITES):
        need = f"at least {FEW} snapshots, of up to {LOCAL_SITES:,} sites"
        raise InputError(f"homogeneous=false needs {need}. Give more, or a part of the lattice.")
    return not homogeneous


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
    found = time_correlation(energy, [each.reshape(len(line), -1) for each in centred])
    # A drift may show along one axis alone.
    corner = values[(slice(None), *[slice(2 ** (14 // (values.ndim - 1)))] * (values.ndim - 1))]
    sample = spread_sample(corner, 2**21)
    others = [sites.bonds(sample, a) for a in range(values.ndim - 1) if sample.shape[a + 1] > 1]
    means = [each.reshape(len(sample), -1).mean(axis=1, dtype=float) for each in others]
    return replace(found, drifts=found.drifts or any(map(drifts, means)))


def _with_correlations(coded: Coded, tiles: np.ndarray, mask: np.ndarray) -> Sites:
    def measure(sites: Sites, channel: Any) -> tuple[float, ...]:
        if mask.all():
            sample = from_records(spread_sample(tiles))[..., channel]
            sides = enumerate(sample.shape[1:])
            return tuple(sites.correlation(sample, a) if side > 1 else 0.0 for a, side in sides)
        sample = from_records(coded.values[:: max(1, coded.values.size >> 20)])[..., channel]
        sample = sample.reshape(-1, mask.size)
        pairs = [sample[:, np.transpose(each)].reshape(-1, 2) for each in region.neighbours(mask)]
        return (max((sites.correlation(each, 0) for each in pairs), default=0.0),) * mask.ndim

    return coded.sites.correlated(measure)

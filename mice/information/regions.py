"""The information between two regions: counted where they are small, and else bounded."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.estimate import Information
from mice.lattice.counting import jackknife
from mice.lattice.ensemble import Ensemble
from mice.local.field import ensemble_of
from mice.settings import Split
from mice.snapshots import Snapshots, as_array
from mice.statistics.error_model import COUNT_BIAS
from mice.statistics.measurement import Measurement, shared
from mice.training.workspace import Context

FEWEST_SNAPSHOTS = 50

RARE = 0.01
"""The largest share of snapshots in a state of their own at which the regions are still counted."""


def between_regions(snapshots: Snapshots, regions: Any, context: Context) -> Information:
    """I(A; B) = S(A) + S(B) − S(A, B)."""
    settings, seed, _, findings = context
    split = replace(settings.split, train=0.45) if settings.split == Split() else settings.split
    ensemble, told = ensemble_of(snapshots, split, seed)
    findings.add(told)
    if ensemble.sides != ensemble.box.shape or len(ensemble.values) < FEWEST_SNAPSHOTS:
        raise InputError(f"The information between regions needs {FEWEST_SNAPSHOTS} snapshots.")
    masks = _checked(regions, ensemble)
    if not ensemble.sites.continuous and (measured := _counted(ensemble, masks)):
        findings.note("counted", "The regions' states are few enough to be counted.")
    else:
        from mice.information.critic import bound_regions

        measured, seen = bound_regions(ensemble, masks, context)
        if seen < max(mask.sum() for mask in masks):
            cause = f"Of a region, only the {seen} sites nearest to the other are seen"
            findings.warn("large_region", f"{cause}; the rest are left out. Use smaller regions.")

    sampling = ensemble.splits.error(measured.influence)
    training = math.hypot(measured.unfinished, measured.overfit, measured.residual)
    if measured.status == "unresolved":
        cause = "The bound is at its ceiling: the information is at least this, and may be far more"
        remedy = "Choose smaller regions or regions further apart, or give more snapshots."
        findings.warn("ceiling", f"{cause}. {remedy}")
    elif training > max(0.05 * measured.value, 0.02, sampling):
        remedy = "Give more snapshots" if measured.overfit else "Raise ladder.steps"
        findings.warn("loose_bound", f"The information may be {training:.2g} too low. {remedy}.")
    value = max(measured.value, 0.0)  # A constant critic gives that bound.
    return Information(value, math.hypot(sampling, training), "regions")


def _checked(regions: Any, ensemble: Ensemble) -> list[np.ndarray]:
    shape = ensemble.box.shape
    if not isinstance(regions, list | tuple | np.ndarray) or len(regions) != 2:
        raise InputError("Give regions=(A, B): two boolean masks of the lattice's shape.")
    masks = [each(shape) if callable(each) else as_array(each, "regions") for each in regions]
    for name, mask in zip(("first", "second"), masks, strict=True):
        if mask.shape != shape or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
            cause = f"The {name} region has shape {mask.shape} and type {mask.dtype}."
            raise InputError(f"{cause} Give a boolean mask of the lattice's shape, {shape}.")
    masks = [mask != 0 for mask in masks]
    if shared := np.count_nonzero(masks[0] & masks[1]):
        raise InputError(f"The regions overlap in {shared} site(s). Give disjoint ones: B & ~A.")
    masks = [mask if ensemble.masks is None else mask & ensemble.masks[0] for mask in masks]
    for name, mask in zip(("first", "second"), masks, strict=True):
        if not mask.any():
            raise InputError(f"The {name} region is empty. Make it true at one site or more.")
    return masks


def _counted(ensemble: Ensemble, masks: list[np.ndarray]) -> Measurement | None:
    splits, entropies = ensemble.splits, []
    for mask in (masks[0] | masks[1], *masks):
        rows = np.ascontiguousarray(ensemble.values[:, mask].reshape(len(ensemble.values), -1))
        states, state = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)
        table = np.zeros((splits.groups, len(states)))
        np.add.at(table, (splits.group, state), 1)
        rare = table[:, np.count_nonzero(table, axis=0) == 1].sum() / table.sum()
        if rare > RARE:
            return None
        # Where the regions are independent, the noise is that of a χ², of second order.
        noise = math.sqrt(len(states)) / len(rows) / 2
        (entropy, influence), left = jackknife(table), rare * COUNT_BIAS + noise
        entropies.append(Measurement(entropy, influence.tolist(), "counted", residual=left))
    both, first, second = entropies
    return shared(first, second, both)

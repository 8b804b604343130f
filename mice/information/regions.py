"""The information between two regions: counted where they are small, and else bounded."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.estimate import Information
from mice.findings import Findings
from mice.lattice.counting import jackknife
from mice.lattice.ensemble import Ensemble
from mice.local.field import ensemble_of
from mice.settings import Settings, Split
from mice.snapshots import Snapshots, as_array
from mice.statistics.error_model import COUNT_BIAS
from mice.statistics.measurement import Measurement
from mice.training.workspace import Workspace

FEWEST_SNAPSHOTS = 50

RARE = 0.01
"""The largest share of snapshots in a state of their own at which the regions are still counted."""


def between_regions(
    snapshots: Snapshots,
    regions: Any,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Information:
    """I(A; B) = S(A) + S(B) − S(A, B)."""
    split = replace(settings.split, train=0.45) if settings.split == Split() else settings.split
    ensemble, told = ensemble_of(snapshots, split, seed)
    findings.add(told)
    if ensemble.sides != ensemble.box.shape or len(ensemble.values) < FEWEST_SNAPSHOTS:
        raise InputError(f"The information between regions needs {FEWEST_SNAPSHOTS} snapshots.")
    masks = _checked(regions, ensemble)
    if not ensemble.sites.continuous and (measured := _counted(ensemble, masks)):
        findings.note("counted", "The regions' states are few enough to be counted.")
    else:
        measured = _trained(ensemble, masks, settings, seed, workspace, findings)

    sampling = ensemble.splits.error(np.array(measured.influence))
    training = math.hypot(measured.unfinished, measured.overfit, measured.residual)
    if measured.status == "unresolved":
        findings.warn(
            "ceiling",
            "The bound is at its ceiling: the information is at least this, and may be far more. "
            "Choose smaller regions or regions further apart, or give more snapshots.",
        )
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
            raise InputError(
                f"The {name} region has shape {mask.shape} and type {mask.dtype}. Give a boolean "
                f"mask of the lattice's shape, {shape}."
            )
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
        entropies.append((*jackknife(table), rare * COUNT_BIAS + noise))
    (both, of_both, residual), (first, of_first, _), (second, of_second, _) = entropies
    influence = (of_first + of_second - of_both).tolist()
    return Measurement(first + second - both, influence, "counted", residual=residual)


def _trained(
    ensemble: Ensemble,
    masks: list[np.ndarray],
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Measurement:
    """One critic learns from the regions where they lie, and one from all their shifts.

    Validation, in place, chooses between them. The shifts also serve to measure, unless the regions
    score otherwise in place, as they do where the lattice is not uniform.
    """
    from mice.information import critic
    from mice.training.fit import choose_device, torch_state
    from mice.training.stage import Stage, run_stage

    def train(stream: critic.RegionDataModule) -> Measurement:
        def build() -> critic.RegionModule:
            network = critic.RegionCritic(*critic.canonical_modes(stream))
            return critic.RegionModule(network, settings.ladder, settings.ladder.steps)

        def measure(module: critic.RegionModule, split: str, effort: float) -> Measurement:
            def bound(batches: Any) -> Measurement:
                return critic.measure_regions(module.network, batches, ensemble.splits.groups)

            found = bound(stream.sample(split, math.ceil(16 * effort)))
            if effort < 1:
                return found
            there = bound(stream.in_place(split)) if stream.moved else found
            noise = ensemble.splits.error(np.subtract(there.influence, found.influence))
            found = found if abs(there.value - found.value) < 3 * noise else there
            score = module.pooled([*map(module.score, stream.in_place("validation", 2**13))])
            return replace(found, details={"in_place": score})

        copies = max(1, stream.shifts / 4) if stream.moved else 1
        reuse = settings.ladder.steps * settings.ladder.batch_size / len(ensemble.splits.train)
        name = "regions_shifted" if stream.moved else "regions"
        stage = Stage(name, build, stream, measure, reuse / copies)
        return run_stage(stage, settings, workspace)[0]

    device = choose_device(settings.device)
    with torch_state(settings.threads, heavy=True):
        streams = [critic.RegionDataModule(ensemble, masks, m, seed, device) for m in (False, True)]
        shifts = streams[1].shifts > 1 and ensemble.masks is None
        found = [train(stream) for stream in streams[: 1 + shifts]]
    if not streams[0].complete:
        findings.warn(
            "large_region",
            f"Of a region, only the {max(map(len, streams[0].places))} sites nearest to the other "
            "are seen. What the rest tell is left out. Choose smaller regions.",
        )
    return max(found, key=lambda each: each.details["in_place"])

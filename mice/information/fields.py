"""The information per site between two fields on one lattice."""

import math
from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.estimate import Information
from mice.findings import Findings
from mice.local.field import Field, as_features
from mice.settings import Settings
from mice.statistics.measurement import group_mean
from mice.training.workspace import Workspace

SITES = 2**21
"""About the most that are scored."""

BOUNDLESS = 3
"""Beyond this many nats a site, one field fixes the other to a twentieth of its spread."""


def between_fields(
    a: Field, b: Field, settings: Settings, seed: int, workspace: Workspace, findings: Findings
) -> Information:
    """I = s(a) − s(a | b). Both chains score the same sites, so that their noise cancels."""
    if a.values.shape != b.values.shape:
        raise InputError(
            f"The fields have shapes {a.values.shape} and {b.values.shape}, apart from any "
            "channels. Give the same snapshots of one lattice."
        )
    if not (mask := a.mask & b.mask).any():
        raise InputError("The fields' masks have no site in common.")
    from mice.local.chain import add_surprise, train_fold
    from mice.local.stream import GROUPS, FoldDataModule, groups_of
    from mice.training.fit import choose_device

    # It is easier to predict the simpler kind of site from the other.
    a, b = sorted((a, b), key=lambda each: (each.sites.continuous, each.sites.components))
    a, device, measured = replace(a, mask=mask), choose_device(settings.device), []
    surprise = np.zeros((2, *a.values.shape), np.float32)
    scored = np.unique(np.linspace(0, len(a.values) - 1, SITES // mask.size + GROUPS).astype(int))
    for name, other, terms in zip(("alone", "given"), (None, b), surprise, strict=True):
        stream = FoldDataModule(a, (1, 4), seed, device, other, orders=1)
        module, found = train_fold(f"field_{name}", stream, settings, workspace)
        add_surprise(terms, module, stream, scored, every=True)
        measured.append(found)

    when, where = groups_of(a)
    group, gain = when[scored, None] + where[mask], (surprise[0] - surprise[1])[scored][:, mask]
    sums, counts = (np.bincount(group.ravel(), each, GROUPS) for each in (gain.ravel(), None))
    trained = stream.role.cpu().numpy() == 0
    (seen, _), (value, influence) = (group_mean(sums * k, counts * k) for k in (trained, ~trained))
    sampling = float(np.linalg.norm(influence))
    training = math.hypot(max(0, seen - value) / 2, *(each.unfinished for each in measured))
    continuous = a.sites.continuous and b.sites.continuous
    if continuous and (value > BOUNDLESS or _is_function(a, b)):
        findings.warn(
            "infinite_information",
            "One field all but fixes the other. If it does, their information is infinite, and "
            "this number only shows how far training got. Add noise to one, or bin it.",
        )
    elif training > max(0.005, 0.05 * value, sampling):
        findings.warn(
            "loose_bound",
            f"Training leaves the information uncertain by {training:.2g}. Raise chain.steps, or "
            "give more snapshots.",
        )
    return Information(value, math.hypot(sampling, training), "fields")


def _is_function(a: Field, b: Field) -> bool:
    """Whether some component of `a` hardly changes between sites at which one of `b` is alike."""
    from mice.lattice.device import as_tensor

    step = math.ceil(a.values.size / 2**14)
    rows = (each.values[::step][:, a.mask].ravel()[: 2**14] for each in (a, b))
    x, y = (as_features(f.sites, as_tensor(r)).numpy() for f, r in zip((a, b), rows, strict=True))
    pairs = [(x, column) for column in y.T] + [(y, column) for column in x.T]
    changes = (np.diff(v[key.argsort()], axis=0).var(0) / (v.var(0) + 1e-30) for v, key in pairs)
    return any(((each > 0) & (each < 0.004)).any() for each in changes)

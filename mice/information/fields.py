"""The information per site between two fields on one lattice."""

import math
from dataclasses import replace

import numpy as np

from mice.errors import InputError
from mice.estimate import Information
from mice.lattice.device import as_tensor
from mice.local.chain import GROUPS, Fold, FoldDataModule, groups_of
from mice.local.field import Field, as_features
from mice.statistics.measurement import group_mean
from mice.training.workspace import Context

SITES = 2**21  # About the most that are scored.

BOUNDLESS = 3
"""Beyond this many nats a site, one field fixes the other to a twentieth of its spread."""


def between_fields(a: Field, b: Field, context: Context) -> Information:
    """I = s(a) − s(a | b). Both chains score the same sites, so that their noise cancels."""
    _, seed, _, findings = context
    if a.values.shape != b.values.shape:
        shapes = f"shapes {a.values.shape} and {b.values.shape}, apart from any channels"
        raise InputError(f"The fields have {shapes}. Give the same snapshots of one lattice.")
    if not (mask := a.mask & b.mask).any():
        raise InputError("The fields' masks have no site in common.")
    # It is easier to predict the simpler kind of site from the other.
    a, b = sorted((a, b), key=lambda each: (each.sites.continuous, each.sites.components))
    a, folds = replace(a, mask=mask), []
    surprise = np.zeros((2, *a.values.shape), np.float32)
    scored = np.unique(np.linspace(0, len(a.values) - 1, SITES // mask.size + GROUPS).astype(int))
    for name, other, terms in zip(("alone", "given"), (None, b), surprise, strict=True):
        stream = FoldDataModule(a, (1, 4), seed, context.device)
        stream.orders = 1
        if other:
            stream.show(other)
        folds.append(Fold(f"field_{name}", stream, context))
        folds[-1].add_surprise(terms, scored, 0, every=True)

    when, where = groups_of(a)
    group, gain = when[scored, None] + where[mask], (surprise[0] - surprise[1])[scored][:, mask]
    sums, counts = (np.bincount(group.ravel(), each, GROUPS) for each in (gain.ravel(), None))
    trained = stream.role.cpu().numpy() == 0
    (seen, _), (value, influence) = (group_mean(sums * k, counts * k) for k in (trained, ~trained))
    sampling = float(np.linalg.norm(influence))
    training = math.hypot(max(0, seen - value) / 2, *(each.unfinished for each in folds))
    continuous = a.sites.continuous and b.sites.continuous
    if continuous and (value > BOUNDLESS or _is_function(a, b)):
        cause = "One field all but fixes the other. If it does, their information is infinite"
        effect = "this number only shows how far training got"
        findings.warn("infinite_information", f"{cause}: {effect}. Add noise to one, or bin it.")
    elif training > max(0.005, 0.05 * value, sampling):
        cause = f"Training leaves the information uncertain by {training:.2g}."
        findings.warn("loose_bound", f"{cause} Raise chain.steps, or give more snapshots.")
    return Information(value, math.hypot(sampling, training), "fields")


def _is_function(a: Field, b: Field) -> bool:
    """Whether some component of `a` hardly changes between sites at which one of `b` is alike."""
    step = math.ceil(a.values.size / 2**14)
    rows = (each.values[::step][:, a.mask].ravel()[: 2**14] for each in (a, b))
    x, y = (as_features(f.sites, as_tensor(r)).numpy() for f, r in zip((a, b), rows, strict=True))
    pairs = [(x, column) for column in y.T] + [(y, column) for column in x.T]
    changes = (np.diff(v[key.argsort()], axis=0).var(0) / (v.var(0) + 1e-30) for v, key in pairs)
    return any(((each > 0) & (each < 0.004)).any() for each in changes)

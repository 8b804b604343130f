"""One class for each kind of site. A new kind is a new file, and an entry in `KINDS`."""

from typing import Any

import numpy as np

from mice.checks import require_choice
from mice.errors import InputError
from mice.findings import Findings
from mice.lattice.sites.angle import TURN, Angle
from mice.lattice.sites.base import Coded, Declared, Sites
from mice.lattice.sites.direction import Direction
from mice.lattice.sites.discrete import Discrete, discrete_sites
from mice.lattice.sites.real import Real

KINDS: dict[str, type[Sites]] = {each.kind: each for each in (Direction, Discrete, Angle, Real)}
"""In the order in which they may claim a user's values."""


def detect_kind(values: np.ndarray) -> str:
    return next(name for name, kind in KINDS.items() if kind.claims(values))


def lattice_shape(values: np.ndarray, kind: str) -> tuple[int, ...]:
    """The shape of a snapshot, less any last axes that lie within one site."""
    require_choice("kind", kind, ("auto", *KINDS))
    seen = next((name for name, each in KINDS.items() if each.shape and each.claims(values)), None)
    if seen and kind not in ("auto", seen):
        raise InputError(f"The last axis holds unit vectors. Give kind={seen}.")
    within = KINDS[seen or kind].shape if seen or kind in KINDS else ()
    end = values.ndim - len(within)
    if values.shape[end:] != within:
        raise InputError(
            f"The snapshots have shape {values.shape}, and kind={kind} needs "
            f"(snapshots, *lattice, {', '.join(map(str, within))})."
        )
    return values.shape[1:end]


def code_sites(
    values: np.ndarray, kind: str, unit: str, symmetries: set[str], seed: int, findings: Findings
) -> Coded:
    require_choice("angle_unit", unit, ("auto", *TURN))
    if detected := kind == "auto":
        kind = detect_kind(values) if unit == "auto" or Direction.claims(values) else Angle.kind
        findings.note("kind", f"Kind detected: {kind}.")
    return KINDS[kind].code(values, Declared(symmetries, unit, detected, seed), findings)


def stored_sites(kind: str, **fields: Any) -> Sites:
    """From the name of a kind and the fields of its `Sites`."""
    return discrete_sites(**fields) if kind == Discrete.kind else KINDS[kind](**fields)

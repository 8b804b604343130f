"""One class for each kind of site. A new kind is a new file, and an entry in `KINDS`."""

from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError, is_auto, require_choice
from mice.lattice.sites.angle import TURN, Angle
from mice.lattice.sites.base import Coded, Declared, Sites
from mice.lattice.sites.channels import Channels
from mice.lattice.sites.direction import Direction
from mice.lattice.sites.discrete import Discrete, discrete_sites
from mice.lattice.sites.real import Real

KINDS: dict[str, type[Sites]] = {each.kind: each for each in (Direction, Discrete, Angle, Real)}
"""In the order in which they may claim a user's values."""

MAX_CHANNELS = 8


def detect_kind(values: np.ndarray) -> str:
    return next(name for name, kind in KINDS.items() if kind.claims(values))


def channels_last(values: np.ndarray, channels: Any) -> tuple[np.ndarray, bool]:
    """With any channels on the last axis, and whether there are some. A complex number has two."""
    given = not (channels is None or is_auto(channels))
    if given:
        whole = isinstance(channels, int | np.integer) and not isinstance(channels, bool)
        if not whole or not -values.ndim <= channels < values.ndim:
            cause = f"channels is {channels!r}, and the snapshots have shape {values.shape}."
            axes = f"from {-values.ndim} to {values.ndim - 1}"
            raise InputError(f"{cause} Give the axis that holds a site's values, {axes}.")
        values = np.moveaxis(values, channels, -1)
    if values.dtype.kind == "c" and channels is not None:
        values = values if given else values[..., None]
        values, given = np.concatenate([values.real, values.imag], -1), True
    if given and values.shape[-1] > MAX_CHANNELS:
        cause = f"axis {channels} gives {values.shape[-1]}, and a site may have {MAX_CHANNELS}"
        raise InputError(f"Too many channels: {cause}. Check channels; the snapshots' axis is 0.")
    return (values[..., 0], False) if given and values.shape[-1] == 1 else (values, given)


def lattice_shape(values: np.ndarray, kind: str, channels: Any = "auto") -> tuple[int, ...]:
    """The shape of a snapshot, less any axes that lie within one site."""
    require_choice("kind", kind, ("auto", *KINDS))
    values, several = channels_last(values, channels)
    if several and kind != Direction.kind:
        return values.shape[1:-1]
    seen = next((name for name, each in KINDS.items() if each.shape and each.claims(values)), None)
    if seen and kind not in ("auto", seen):
        raise InputError(f"The last axis holds unit vectors. Give kind={seen}.")
    within = KINDS[seen or kind].shape if seen or kind in KINDS else ()
    end = values.ndim - len(within)
    if values.shape[end:] != within:
        wanted = f"(snapshots, *lattice, {', '.join(map(str, within))})"
        raise InputError(f"The snapshots have shape {values.shape}; kind={kind} needs {wanted}.")
    return values.shape[1:end]


def code_sites(values: np.ndarray, declared: Declared, channels: bool = False) -> Coded:
    """With `channels` the last axis holds them, unless it holds unit vectors."""
    require_choice("angle_unit", declared.angle_unit, ("auto", *TURN))
    kind = declared.kind
    channels = channels and kind != Direction.kind and not Direction.claims(values)
    fields = list(np.moveaxis(values, -1, 0)) if channels else [values]
    if kind == "auto":
        angles = declared.angle_unit != "auto" and not Direction.claims(values)
        kinds = [Angle.kind if angles else detect_kind(each) for each in fields]
        if len(set(kinds)) > 1:
            remedy = "Give their one kind, or estimate each and subtract their mutual_information."
            raise InputError(f"The channels are of mixed kinds ({', '.join(kinds)}). {remedy}")
        kind = kinds[0]
        declared.findings.note("kind", f"Kind detected: {kind}.")
    seeded = enumerate(fields, start=declared.seed)
    coded = [KINDS[kind].code(each, replace(declared, seed=seed)) for seed, each in seeded]
    return Channels.join(coded, declared.symmetries) if channels else coded[0]


def describe_sites(sites: Sites) -> dict[str, Any]:
    """As primitives, for `stored_sites`."""
    parts = {"parts": [*map(describe_sites, sites.parts)]} if isinstance(sites, Channels) else {}
    return {"kind": sites.kind, **vars(sites), **parts}


def stored_sites(kind: str, **fields: Any) -> Sites:
    """From the name of a kind and the fields of its `Sites`."""
    if parts := fields.pop("parts", None):
        return Channels(**fields, parts=tuple(stored_sites(**each) for each in parts))
    return discrete_sites(**fields) if kind == Discrete.kind else KINDS[kind](**fields)

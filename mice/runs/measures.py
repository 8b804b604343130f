"""Runs of a map and a series, or of a mutual information, in place of one entropy."""

import hashlib
import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError, require_choice
from mice.estimate import Estimate
from mice.methods.table import CHAIN, Method
from mice.runs.assembly import build_source
from mice.runs.files import FORMAT, LOCAL, atomic
from mice.runs.folder import RunFolder
from mice.runs.identity import digest
from mice.settings import Settings
from mice.snapshots import Snapshots

MEASURES = {
    "entropy": None,
    "local": Method("local", reads=CHAIN.reads),
    "information": Method("information", reads=("ladder", *CHAIN.reads)),
}
"""As far as a run's identity goes, each is a method."""

SLICES = re.compile(r"-?\d*(:-?\d*){0,2}(, ?-?\d*(:-?\d*){0,2})*")


def measure_of(config: dict[str, Any]) -> Method | None:
    """Regions or a second field ask for their information."""
    name = config.get("measure", "entropy")
    require_choice("measure", name, tuple(MEASURES))
    paired = any(config["system"].get(key) is not None for key in ("regions", "second"))
    if name != "entropy" and paired != (name == "information"):
        raise InputError("measure=information, and no other, takes system.regions or .second.")
    return MEASURES["information" if paired else name]


def _second(config: dict[str, Any]) -> Any:
    if not isinstance(changed := config["system"].get("second") or {}, dict):
        raise InputError("Give the keys that differ for the second field: system.second={key:v}.")
    return build_source({"system": config["system"] | changed}) if changed else None


def _regions(config: dict[str, Any]) -> list[str]:
    if not isinstance(regions := config["system"].get("regions") or [], list):
        raise InputError("Give two regions, such as \"system.regions=['0:4,0:8',ring.npy]\".")
    return list(map(str, regions))


def joint_fingerprint(config: dict[str, Any], own: str | None) -> str | None:
    """Of the system's file, with those of a second field and of the regions."""
    paths = [Path(each).expanduser() for each in _regions(config) if not SLICES.fullmatch(each)]
    more = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]
    more += filter(None, [getattr(_second(config), "fingerprint", lambda: None)()])
    return digest([own, *more]) if more else own


def _region(text: str, beside: str | None, shape: tuple[int, ...]) -> np.ndarray:
    """A mask of the lattice's `shape`, from slices, a file, or a key in the file `beside`."""
    from mice.readers.paths import find_files
    from mice.readers.snapshot_files import read_mask

    if not SLICES.fullmatch(text):
        return read_mask(text, find_files(beside or text)[0], shape)
    axes = [[int(e) if e.strip() else None for e in a.split(":")] for a in text.split(",")]
    inside = np.zeros(shape, bool)
    try:
        inside[tuple(slice(*ends) if len(ends) > 1 else ends[0] for ends in axes)] = True
    except (IndexError, ValueError) as error:
        raise InputError(f"The region {text} does not fit a lattice of {shape}.") from error
    return inside


def measure(config: dict[str, Any], data: Any, settings: Settings, run: RunFolder) -> Estimate:
    """An information is stored as an estimate with no entropy, and a map beside its estimate."""
    from mice.api.shared import begun, information_in, local_entropy_in

    if not isinstance(data, Snapshots):
        raise InputError("Maps, series and informations are for lattices, not for particles.")
    given = config["method"], begun(settings, config["seed"], run)
    if measure_of(config) is MEASURES["local"]:
        local, picture = local_entropy_in(data, *given)
        arrays = {name: getattr(local, name) for name in LOCAL}
        with atomic(run.folder / "local.npz") as file:
            np.savez(file, format=FORMAT, snapshot=picture, **arrays)
        return replace(local.estimate, method="local")
    second = (source := _second(config)) and source.sample(config["seed"]).data
    regions = [partial(_region, each, config["system"].get("path")) for each in _regions(config)]
    found = information_in(data, second, regions or None, *given)
    details = {"information": {key: getattr(found, key) for key in ("value", "error", "unit")}}
    told: dict[str, Any] = {"notes": found.notes, "warnings": found.warnings}
    return Estimate(math.nan, math.nan, math.nan, **told, method="information", details=details)

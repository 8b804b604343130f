"""Which settings make a run what it is, and the folder name that follows from them."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

REVISION = 1
"""Raised when the same settings come to give another result, so that no stale one is reused."""


def normalised(value: Any) -> Any:
    """2 and 2.0 become one value, as do 0.3 and the 0.30000000000000004 of a range."""
    if isinstance(value, dict):
        return {key: normalised(each) for key, each in value.items()}
    if isinstance(value, list):
        return [normalised(each) for each in value]
    if isinstance(value, float):
        rounded = float(f"{value:.12g}")
        return int(rounded) if rounded.is_integer() else rounded
    return value


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:10]


def identity(config: dict[str, Any], fingerprint: str | None) -> dict[str, Any]:
    """The part of a normalised config that changes the result."""
    method = config["method"]
    keys = ["system", "method", "seed"]
    if method in ("ladder", "chain"):
        keys += [method, "split", "transfer", "precision"]
    if method == "ladder":
        keys.append("critic")
    return {**{key: config[key] for key in keys}, "fingerprint": fingerprint, "revision": REVISION}


def run_name(system: str, settings: dict[str, Any]) -> str:
    """Readable, and made unique by a digest of all the settings."""
    source = settings["system"]
    letters = {"size": "L", "temperature": "T", "field": "H", "packing_fraction": "phi"}
    parts = [system, Path(str(source.get("path", ""))).stem[:24]]
    parts += [f"{letter}{source[key]}" for key, letter in letters.items() if source.get(key)]
    name = "_".join(filter(None, [*parts, settings["method"], digest(settings)]))
    return re.sub(r"[^A-Za-z0-9._-]+", "-", name)

"""Which settings make a run what it is, and the folder name that follows from them."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from mice.runs.assembly import callback_configs
from mice.settings import OWNED

REVISION = 1
"""Raised when the same settings come to give a result beyond the old one's error bar, so that no
stale one is reused."""

ADDED = {
    **dict.fromkeys(
        ("header", "mask", "homogeneous", "topology", "frames", "masses", "length_unit")
    ),
    "phase": "auto",
}
"""Keys of a system that came after the first release, with their defaults. While a key has its
default it is no part of a run's identity, so that old folders are still found."""

ADDED_TO = {"mice.readers.ParticleFile": {"select": None, "columns": None}}

WATCHING = {
    *("profiler", "log_every_n_steps", "detect_anomaly", "default_root_dir", *OWNED),
    *("enable_progress_bar", "enable_model_summary", "enable_checkpointing"),
    *("LearningRateMonitor", "DeviceStatsMonitor", "ModelCheckpoint", "ModelSummary"),
    *("RichModelSummary", "RichProgressBar", "TQDMProgressBar"),
}
"""Lightning's own Trainer arguments and callbacks that change no result. Any other might."""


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


def identity(
    config: dict[str, Any], fingerprint: str | None, method: str = "ladder"
) -> dict[str, Any]:
    """The part of a normalised config that changes the result. `method` stands for auto."""
    method = method if config["method"] == "auto" else config["method"]
    added = ADDED | ADDED_TO.get(config["system"].get("_target_"), {})
    system = {k: v for k, v in config["system"].items() if k not in added or v != added[k]}
    if system.get("species") == "auto" and method not in ("surrogate", "chain"):
        system["species"] = False  # Pixels pool them.
    keys = ["seed"]
    if method in ("ladder", "chain", "surrogate"):
        keys += [method, "split", "transfer", "precision"]
    if method == "ladder":
        keys.append("critic")
    found = {"system": system, "method": method, **{key: config[key] for key in keys}}
    if "split" in keys:
        found |= {group: chosen for group, chosen in _lightning(config).items() if chosen}
    revision = REVISION + (
        method == "chain" and "resolution" in system
    )  # The second particle chain.
    return {**found, "fingerprint": fingerprint, "revision": revision}


def _lightning(config: dict[str, Any]) -> dict[str, Any]:
    def watches(target: str) -> bool:
        return target.startswith("pytorch_lightning.") and target.rpartition(".")[2] in WATCHING

    trainer, callbacks = config.get("trainer") or {}, callback_configs(config)
    return {
        "trainer": {k: v for k, v in trainer.items() if k not in WATCHING and v is not None},
        "callbacks": {k: v for k, v in callbacks.items() if not watches(str(v["_target_"]))},
    }


def run_name(system: str, settings: dict[str, Any]) -> str:
    """Readable, and made unique by a digest of all the settings."""
    source = settings["system"]
    letters = {
        "size": "L",
        "temperature": "T",
        "field": "H",
        "packing_fraction": "phi",
        "density": "rho",
    }
    parts = [system, Path(str(source.get("path", ""))).stem[:24]]
    parts += [f"{letter}{source[key]}" for key, letter in letters.items() if source.get(key)]
    name = "_".join(filter(None, [*parts, settings["method"], digest(settings)]))
    return re.sub(r"[^A-Za-z0-9._-]+", "-", name)

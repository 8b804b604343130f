"""Which settings make a run what it is, and the folder name that follows from them."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mice.methods.table import Method
from mice.runs.assembly import SECTIONS, callback_configs, method_options, source_settings
from mice.settings import OWNED

_TRAINING = "steps batch_size learning_rate weight_decay optimizer stop transfer_fraction "
_TRAINING += "audit_steps noise"
SPELT_OUT = {
    "ladder": f"{_TRAINING} objective largest only count extrapolation smallest_block",
    "chain": f"{_TRAINING} width context",
    "surrogate": "cutoff knots triplets effort audit_steps",
    "split": "train validation",
}
"""A digest covers the settings that differ from their defaults. These it names at any value, as the
folders of every release do, so their defaults stay as they are."""

_FILES = ("header", "mask", "homogeneous", "topology", "frames", "masses", "length_unit")
OPTIONAL: dict[str, dict[str, tuple[Any, ...]]] = {
    "": {**dict.fromkeys(_FILES, (None,)), "phase": ("auto",)},
    "mice.": {
        **dict.fromkeys(("channels", "forces", "energies", "molecules"), (None, "auto")),
        **dict.fromkeys(("regions", "second", "energy_unit"), (None,)),
        "pressure": (None, 0),
    },
    "mice.readers.ParticleFile": {"select": (None,), "columns": (None,)},
}
"""By the start of a system's `_target_`: keys that a digest leaves out while they have one of these
values. Every new key belongs here, so that old folders are still found."""

WATCHING = {
    *("profiler", "log_every_n_steps", "detect_anomaly", "default_root_dir", *OWNED),
    *("enable_progress_bar", "enable_model_summary", "enable_checkpointing"),
    *("LearningRateMonitor", "DeviceStatsMonitor", "ModelCheckpoint", "ModelSummary"),
    *("RichModelSummary", "RichProgressBar", "TQDMProgressBar"),
}
"""Lightning's own Trainer arguments and callbacks that change no result. Any other might."""

LETTERS = {"size": "L", "temperature": "T", "field": "H"}
LETTERS |= {"packing_fraction": "phi", "density": "rho"}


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


def revisions(config: dict[str, Any], method: Method) -> tuple[int, ...]:
    particles = "resolution" in config["system"]
    return (particles and method.particle_revisions) or method.revisions


def identity(config: dict[str, Any], fingerprint: str | None, method: Method) -> dict[str, Any]:
    """The part of a normalised config that changes a method's result."""
    system = _stated(config["system"])
    if system.get("species") == "auto" and method.pixels:
        system["species"] = False  # Pixels pool them.
    read = {key: chosen(config, key) for key in method.reads}
    options, defaults = method_options(config, method), normalised(dict(method.options))
    read[f"{method.name}_options"] = {k: v for k, v in options.items() if v != defaults[k]}
    return {
        "system": system,
        "method": method.name,
        "seed": config["seed"],
        **{key: value for key, value in read.items() if value != {}},
        "fingerprint": fingerprint,
        "revision": revisions(config, method)[0],
    }


def sample_key(config: dict[str, Any]) -> str:
    """The name of a system's cached snapshots. Its last part is the samplers' revision."""
    return digest([_stated(source_settings(config), "mice."), config["seed"], 1])


def _stated(system: dict[str, Any], least: str = "") -> dict[str, Any]:
    target = str(system.get("_target_"))
    starts = [each for each in OPTIONAL if target.startswith(each) and each.startswith(least)]
    optional = {key: values for each in starts for key, values in OPTIONAL[each].items()}
    return {key: value for key, value in system.items() if value not in optional.get(key, ())}


def chosen(config: dict[str, Any], key: str) -> Any:
    """What a digest covers of one key at the top of a config."""
    given = config.get(key) or {}
    if key == "trainer":
        return {k: v for k, v in given.items() if k not in WATCHING and v is not None}
    if key == "callbacks":
        classes = {k: str(v["_target_"]).split(".") for k, v in callback_configs(config).items()}
        idle = [k for k, c in classes.items() if c[0] == "pytorch_lightning" and c[-1] in WATCHING]
        return {name: given[name] for name in classes if name not in idle}
    if key in SECTIONS:
        defaults, always = normalised(asdict(SECTIONS[key]())), SPELT_OUT.get(key, "").split()
        return {k: v for k, v in given.items() if k in always or v != defaults[k]}
    return given


def run_name(system: str, settings: dict[str, Any]) -> str:
    """Readable, and made unique by a digest of all the settings."""
    source = settings["system"]
    parts = [system, Path(str(source.get("path", ""))).stem[:24]]
    parts += [f"{letter}{source[key]}" for key, letter in LETTERS.items() if source.get(key)]
    name = "_".join(filter(None, [*parts, settings["method"], digest(settings)]))
    return re.sub(r"[^A-Za-z0-9._-]+", "-", name)

"""From a config to the objects that it describes."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any

from joblib import cpu_count

from mice.errors import InputError, nearest, require_seed
from mice.methods.table import Method, find_method
from mice.settings import Settings
from mice.snapshots import Source, Treatment
from mice.targets import Target

READ = ("system", "method", "measure", "seed", "output_dir", "progress", "resolutions")
"""The keys at the top of a config, besides the fields of `Settings`."""

SECTIONS: dict[str, Any] = {f.name: f.type for f in fields(Settings) if is_dataclass(f.type)}

TREATMENT = tuple(field.name for field in fields(Treatment))
"""Keys of a particle system that concern the estimator, and leave the particles as they are."""


def source_settings(config: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in config["system"].items() if k not in (*TREATMENT, "regions", "second")}


def build_source(config: dict[str, Any]) -> Source:
    return Target("system", source_settings(config))()


def build_settings(config: dict[str, Any], workers: int = 1, number: int = 0) -> Settings:
    """For the job of that `number`, where `workers` jobs share this machine's cores and GPUs."""
    require_seed(config["seed"])
    threads = config["threads"]
    if threads == "auto" and (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        threads = min(4, int(granted))
    elif threads == "auto" and workers > 1:
        threads = min(4, max(1, cpu_count() // workers))
    device = config["device"]
    if workers > 1 and device in ("auto", "cuda"):
        import torch

        device = f"cuda:{number % count}" if (count := torch.cuda.device_count()) > 1 else device
    given = {key: kind(**_section(config, key, asdict(kind()))) for key, kind in SECTIONS.items()}
    given |= {key: config[key] for key in ("transfer", "precision")}
    given["critic"] = Target("critic", config["critic"])
    trainer = {k: v for k, v in (config.get("trainer") or {}).items() if v is not None}
    callbacks = tuple(Target(f"callbacks.{k}", v) for k, v in callback_configs(config).items())
    return Settings(**given, device=device, threads=threads, trainer=trainer, callbacks=callbacks)


def method_options(config: dict[str, Any], method: Method) -> dict[str, Any]:
    """Those that the config gives to a user's own method."""
    return _section(config, method.name, method.options) if method.options else {}


def callback_configs(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    callbacks = config.get("callbacks") or {}
    entries = callbacks.values() if isinstance(callbacks, dict) else [callbacks]
    if not all(e is None or (isinstance(e, dict) and "_target_" in e) for e in entries):
        raise InputError("Name each callback and its class: +callbacks.mine._target_=my.Callback")
    return {name: each for name, each in callbacks.items() if each}


def unread_keys(config: dict[str, Any], unresolved: Any) -> list[str]:
    """A warning for each key that neither mice nor an interpolation in `unresolved` reads."""
    texts = [str(value) for value in dotted(unresolved).values() if "${" in str(value)]
    interpolated = set(re.findall(r"\w+", " ".join(texts)))
    own = getattr(find_method(config["method"]), "name", "method")
    read = {*READ, *(field.name for field in fields(Settings)), own}
    known = {key: value for key, value in config.items() if key in read}
    unread = {key: value for key, value in config.items() if key not in read | interpolated}
    logger = config["logger"] or {}
    if "_target_" not in logger and logger.get("name") != "wandb":
        unread["logger"] = {key: value for key, value in logger.items() if key != "name"}
        known["logger"] = {"name": None, "_target_": None}
    return [f"Nothing reads {key}. {nearest(key, dotted(known))}" for key in dotted(unread)]


def dotted(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        nested = isinstance(value, dict)
        flat |= dotted(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _section(config: dict[str, Any], name: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
    known = [f"{name}.{key}" for key in defaults]
    for key in set(dotted({name: config.get(name, {})})) - set(known):
        raise InputError(f"Unknown setting {key}. {nearest(key, known)}")
    return dict(config.get(name, {}))

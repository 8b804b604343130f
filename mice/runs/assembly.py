"""From a config to the objects that it describes."""

import os
import re
from dataclasses import fields
from typing import Any

from joblib import cpu_count

from mice.checks import nearest, require_choice, require_seed
from mice.errors import InputError
from mice.settings import METHODS, Chain, Ladder, Settings, Split, Surrogate
from mice.snapshots import Source
from mice.targets import Target

READ = (
    *("system", "method", "seed", "output_dir", "progress", "resolutions"),
    *(field.name for field in fields(Settings)),
)
"""The keys at the top of a config."""

TREATMENT = ("resolution", "species", "phase")
"""Keys of a particle system that concern the estimator, and leave the particles as they are."""


def source_settings(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config["system"].items() if key not in TREATMENT}


def build_source(config: dict[str, Any]) -> Source:
    return Target("system", source_settings(config))()


def build_settings(config: dict[str, Any], workers: int = 1) -> Settings:
    """`workers` jobs share this machine's cores."""
    require_choice("method", config["method"], METHODS)
    require_seed(config["seed"])
    threads = config["threads"]
    if threads == "auto" and (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        threads = min(4, int(granted))
    elif threads == "auto" and workers > 1:
        threads = min(4, max(1, cpu_count() // workers))
    return Settings(
        _section(config, "ladder", Ladder),
        _section(config, "chain", Chain),
        _section(config, "split", Split),
        Target("critic", config["critic"]),
        config["transfer"],
        config["device"],
        config["precision"],
        threads,
        {key: value for key, value in (config.get("trainer") or {}).items() if value is not None},
        tuple(Target(f"callbacks.{name}", each) for name, each in callback_configs(config).items()),
        surrogate=_section(config, "surrogate", Surrogate),
    )


def callback_configs(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    callbacks = config.get("callbacks") or {}
    if not isinstance(callbacks, dict) or not all(
        each is None or (isinstance(each, dict) and "_target_" in each)
        for each in callbacks.values()
    ):
        raise InputError(
            "Give each callback a name and a class: +callbacks.mine._target_=my.Callback"
        )
    return {name: each for name, each in callbacks.items() if each}


def unread_keys(config: dict[str, Any], unresolved: Any) -> list[str]:
    """A warning for each key that neither mice nor an interpolation in `unresolved` reads."""
    texts = [str(value) for value in dotted(unresolved).values() if "${" in str(value)]
    interpolated = set(re.findall(r"\w+", " ".join(texts)))
    known = {key: value for key, value in config.items() if key in READ}
    unread = {key: value for key, value in config.items() if key not in {*READ, *interpolated}}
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


def _section(config: dict[str, Any], name: str, kind: Any) -> Any:
    known = [f"{name}.{field.name}" for field in fields(kind)]
    for key in set(dotted({name: config.get(name, {})})) - set(known):
        raise InputError(f"Unknown setting {key}. {nearest(key, known)}")
    return kind(**config.get(name, {}))

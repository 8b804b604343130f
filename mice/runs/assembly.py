"""From a config to the objects that it describes."""

import inspect
import os
from collections.abc import Callable
from typing import Any

from hydra.utils import get_object
from joblib import cpu_count

from mice.checks import require_choice, require_seed
from mice.errors import InputError
from mice.settings import METHODS, Chain, Ladder, Settings, Split
from mice.snapshots import Source

PIXEL_KEYS = ("resolution", "species")
"""Keys of a particle system that concern the estimator, and leave the particles as they are."""


def source_settings(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config["system"].items() if key not in PIXEL_KEYS}


def build_source(config: dict[str, Any]) -> Source:
    return _factory("system", source_settings(config))()


def build_settings(config: dict[str, Any], workers: int = 1) -> Settings:
    """`workers` jobs share this machine's cores."""
    require_choice("method", config["method"], METHODS)
    require_seed(config["seed"])
    threads = config["threads"]
    if threads == "auto" and (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        threads = min(4, int(granted))
    elif threads == "auto" and workers > 1:
        threads = min(4, max(1, cpu_count() // workers))
    try:
        return Settings(
            Ladder(**config["ladder"]),
            Chain(**config["chain"]),
            Split(**config["split"]),
            _factory("critic", config["critic"]),
            config["transfer"],
            config["device"],
            config["precision"],
            threads,
        )
    except TypeError as error:
        raise InputError(f"Unknown setting: {error}.") from error


def _factory(group: str, config: dict[str, Any]) -> Callable[..., Any]:
    """Calls `_target_` with the other keys. Unlike Hydra's `instantiate`, it imports on first
    use, passes plain values, and lets an InputError through as it is."""

    def build(**given: Any) -> Any:
        arguments = {key: value for key, value in config.items() if key != "_target_"}
        try:
            target = get_object(str(config.get("_target_")))
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot import {group}._target_={config.get('_target_')}. Install its package, or "
                "put its folder on PYTHONPATH."
            ) from error
        try:
            inspect.signature(target).bind(**arguments, **given)
        except TypeError as error:
            raise InputError(
                f"The settings of {group} do not suit {config['_target_']}: {error}."
            ) from error
        return target(**arguments, **given)

    return build

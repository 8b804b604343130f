"""From the command line, through Hydra, to one job or a sweep of them."""

import gc
import os
import re
import sys
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from mice.errors import InputError


def launch() -> None:
    """Run what `sys.argv` asks for."""
    # Hydra then lets errors through, instead of printing its own traceback.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        sys.argv[1:] = _arranged(sys.argv[1:])
        hydra.main("pkg://mice.conf", "config", version_base="1.3")(_job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_brief(error)) from error


def _job(config: DictConfig) -> float:
    try:
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"Give {error.full_key}=...") from None
    # Imported late, so that a mistyped setting is answered at once.
    from joblib import cpu_count

    from mice.runs.assembly import unread_keys
    from mice.runs.job import Launch, run_job

    state = HydraConfig.get()
    choices, sweeping = state.runtime.choices, state.mode == RunMode.MULTIRUN
    workers = 1
    if sweeping and choices["hydra/launcher"] == "joblib":
        workers = state.launcher.n_jobs if state.launcher.n_jobs > 0 else cpu_count()
    elif sweeping and choices["hydra/launcher"] == "submitit_local":
        workers = cpu_count()  # It starts every job at once.
    sweep = os.environ.get("MICE_SWEEP") if sweeping else None
    overrides = " ".join(state.overrides.task) if sweeping else None
    if sweeping:
        gc.collect()  # Lightning's reference cycles hold the last job's snapshots.
    system, critic = choices.get("system") or "own", choices.get("critic") or "seam"
    for text in unread_keys(settings, OmegaConf.to_container(config)):
        print(f"warning: {text}", file=sys.stderr)
    return run_job(settings, Launch(system, critic, workers, sweep, overrides))


def _arranged(arguments: list[str]) -> list[str]:
    """Name a sweep by its command, and order it hot to cold if it transfers that way."""
    sweep = " ".join(
        each for each in arguments if "=" in each and not each.startswith(("logger", "hydra"))
    )
    os.environ["MICE_SWEEP"] = sweep or "sweep"
    if "transfer=temperature" not in arguments and "experiment=paper_recipe" not in arguments:
        return arguments
    arranged = []
    for argument in arguments:
        if argument.startswith("system.temperature="):
            override = OverridesParser.create().parse_override(argument)
            values: list[Any] = (
                list(override.sweep_iterator()) if override.is_discrete_sweep() else []
            )
            if values and all(isinstance(value, int | float) for value in values):
                argument = "system.temperature=" + ",".join(map(str, sorted(values, reverse=True)))
        arranged.append(argument)
    return arranged


def _brief(error: Exception) -> str:
    whole = str(error) or str(error.__cause__)
    text = re.split("Config search path|\nTo append|\nSee http", whole)[0]
    hint = " `mice --cfg job` lists the settings." if "Could not override" in text else ""
    if "mismatched input" in text or "LexerNoViableAlt" in text or "no viable alternative" in text:
        hint = " A value with special characters needs inner quotes: \"system.path='T=2.npy'\"."
    return " ".join(text.split()).rstrip(".") + "." + hint

"""From the command line, through Hydra, to one job or a sweep of them."""

import gc
import logging
import os
import re
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from mice.errors import InputError, RunError
from mice.runs.sweep import leave_line, print_sweep, sweep_lines


def launch() -> None:
    """Run what `sys.argv` asks for."""
    # Hydra then lets errors through, instead of printing its own traceback.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        sys.argv[1:] = _arranged(sys.argv[1:])
        hydra.main("pkg://mice.conf", "config", version_base="1.3")(_job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_brief(error)) from error
    except ValueError as error:
        if "No trials are completed" not in str(error):
            raise
        raise RunError("Every trial of the search failed; see failures.log.") from error
    finally:
        if lines := sweep_lines():
            print_sweep(lines)


def _job(config: DictConfig) -> float:
    try:
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"Give {error.full_key}=...") from None
    # Imported late, so that a mistyped setting is answered at once.
    from joblib import cpu_count

    from mice.runs.assembly import unread_keys
    from mice.runs.console import outcome
    from mice.runs.job import Job, Launch

    if settings["progress"] and not (compiling := logging.getLogger("mice.kernels")).handlers:
        compiling.addHandler(logging.StreamHandler())
        compiling.setLevel(logging.INFO)
    state = HydraConfig.get()
    choices, sweeping = state.runtime.choices, state.mode == RunMode.MULTIRUN
    workers = 1
    if sweeping and choices["hydra/launcher"] == "joblib":
        workers = state.launcher.n_jobs if state.launcher.n_jobs > 0 else cpu_count()
    elif sweeping and choices["hydra/launcher"] == "submitit_local":
        workers = cpu_count()  # It starts every job at once.
    for text in unread_keys(settings, OmegaConf.to_container(config)):
        print(f"warning: {text}", file=sys.stderr)
    names = choices.get("system") or "own", choices.get("critic") or "seam"
    if not sweeping:
        return _objective(Job(settings, Launch(*names)).run())

    gc.collect()  # Lightning's reference cycles hold the last job's snapshots.
    root, overrides = str(settings["output_dir"]), list(state.overrides.task)
    line = partial(leave_line, Path(state.sweep.dir) / f"job_{state.job.num}.json", overrides, root)
    try:
        started = Launch(*names, workers, os.environ.get("MICE_SWEEP"), int(state.job.num))
        result = Job(settings, started).run()
    except Exception as error:
        # Hydra goes on with the other jobs, but shows only the first failure.
        failure = f"[{' '.join(overrides)}]"
        print(f"error in {failure}: {error}", file=sys.stderr, flush=True)
        with suppress(OSError), (Path(root).expanduser() / "failures.log").open("a") as log:
            log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {failure} {error}\n")
        line({"remark": "failed"})
        raise RunError(f"Some jobs failed; see {root}/failures.log.") from None
    line(outcome(result))
    return _objective(result)


def _objective(result: dict[str, Any]) -> float:
    """What a sweeper should minimise: the entropy, or else minus the information."""
    if result["entropy"] is not None:
        return float(result["entropy"])
    found = result["details"].get("information") if not result["levels"] else None
    return -float(found["value"] if found else result["levels"][0]["information"])


def _arranged(arguments: list[str]) -> list[str]:
    """Name a sweep by its command, and order it hot to cold if it transfers that way."""
    words = [word for word in arguments if "=" in word and not word.startswith(("logger", "hydra"))]
    os.environ["MICE_SWEEP"] = " ".join(words) or "sweep"
    if "transfer=temperature" not in arguments and "experiment=paper_recipe" not in arguments:
        return arguments
    for index, word in enumerate(arguments):
        if word.startswith(key := "system.temperature="):
            override = OverridesParser.create().parse_override(word)
            values: Any = list(override.sweep_iterator()) if override.is_discrete_sweep() else []
            if values and all(isinstance(value, int | float) for value in values):
                arguments[index] = key + ",".join(map(str, sorted(values, reverse=True)))
    return arguments


def _brief(error: Exception) -> str:
    whole = str(error) or str(error.__cause__)
    text = re.split("Config search path|\nTo append|\nSee http", whole)[0]
    hint = " `mice --cfg job` lists the settings." if "Could not override" in text else ""
    if "mismatched input" in text or "LexerNoViableAlt" in text or "no viable alternative" in text:
        hint = " A value with special characters needs inner quotes: \"system.path='T=2.npy'\"."
    return " ".join(text.split()).rstrip(".") + "." + hint

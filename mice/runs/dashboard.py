"""A job's logger: wandb runs that never prompt and always finish, or any of Lightning's."""

import inspect
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError, RunError, require_choice
from mice.runs.assembly import dotted
from mice.runs.files import read_local
from mice.runs.folder import RunFolder
from mice.runs.identity import digest
from mice.targets import Target

Summarise = Callable[[dict[str, Any]], None]


def has_logger(config: dict[str, Any]) -> bool:
    logger = config["logger"] or {}
    return "_target_" in logger or logger.get("name") == "wandb" or bool(config.get("callbacks"))


@contextmanager
def job_logger(config: dict[str, Any], run: RunFolder, sweep: str | None) -> Iterator[Summarise]:
    """Attaches the config's logger to the run, and gives a function that logs its result."""
    options = dict(config["logger"] or {})
    if not has_logger(config):
        yield lambda result: None
    elif "_target_" not in options and options.pop("name", None) == "wandb":
        is_new = not (run.folder / "wandb").exists()
        options["group"] = options["group"] or (sweep and f"{sweep[:100]} {digest(sweep)[:4]}")
        # The id follows the folder: a resumed job keeps it, and a run elsewhere has its own.
        options = {"id": digest(str(run.folder.resolve())), "name": run.folder.name, **options}
        with wandb_run(run.folder, resumed=not is_new, config=config, **options) as board:
            run.attach(_curve_logger(board), replay=is_new)
            yield partial(_summarise, board, run.folder)
    else:
        # Callbacks need somewhere to log, so with logger=csv they get Lightning's CSV files.
        csv = {"_target_": "pytorch_lightning.loggers.CSVLogger", "name": "metrics"}
        logger = _lightning_logger(options if "_target_" in options else csv, run.folder)
        logger.log_hyperparams({key: str(value) for key, value in dotted(config).items()})
        run.attach(logger, replay=True)
        status = "failed"
        try:
            yield lambda found: logger.log_metrics(_numbers(found), step=0)
            status = "success"
        finally:
            logger.finalize(status)
            if type(logger).__name__ == "WandbLogger":
                # Or the next job of a sweep would write to this run.
                logger.experiment.finish(exit_code=int(status == "failed"))


def _summarise(board: Any, folder: Path, result: dict[str, Any]) -> None:
    board.summary.update(_numbers(result) | {"warnings": result["warnings"]})
    if result.get("method") == "local":
        import wandb
        from matplotlib.figure import Figure

        local, figure = read_local(folder / "local.npz"), Figure()
        plane = local["map"][len(local["map"]) // 2] if local["map"].ndim == 3 else local["map"]
        figure.colorbar(figure.subplots().imshow(np.atleast_2d(plane), aspect="auto"))
        rows = np.transpose([range(len(local["series"])), local["series"], local["series_error"]])
        table = wandb.Table(["snapshot", "entropy", "error"], rows.tolist())
        series = wandb.plot.line(table, "snapshot", "entropy")
        board.log({"map": wandb.Image(figure), "series": series})


def _numbers(result: dict[str, Any]) -> dict[str, float]:
    found = {key: result[key] for key in ("entropy", "error", "bulk_entropy", "reference")}
    if information := result.get("details", {}).get("information"):
        found |= {"information": information["value"], "information_error": information["error"]}
    return {key: value for key, value in found.items() if value is not None}


def _lightning_logger(options: dict[str, Any], folder: Path) -> Any:
    from pytorch_lightning.loggers import Logger

    if options.get("name") == "csv":
        del options["name"]  # It is left from the default, under +logger._target_=...
    target = Target("logger", options)
    if "save_dir" in inspect.signature(target.resolve()).parameters and not options.get("save_dir"):
        options["save_dir"] = str(folder)
    try:
        logger = target()
    except ImportError as error:
        raise InputError(f"{options['_target_']} lacks a package: {error}") from error
    if not isinstance(logger, Logger):
        raise InputError(f"logger._target_={options['_target_']} is no pytorch_lightning logger.")
    return logger


@contextmanager
def wandb_run(folder: Path, mode: str = "auto", resumed: bool = False, **options: Any) -> Iterator:
    """A wandb run that stores its files in `folder`. `options` go to `wandb.init`."""
    require_choice("logger.mode", mode, ("auto", "online", "offline", "disabled"))
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    quiet = wandb.Settings(silent=True, console="off", disable_git=True)
    if (renamed := folder / "wandb" / "id.txt").exists():
        options["id"] = renamed.read_text()

    def start(resume: Any) -> Any:
        chosen: Any = wandb_mode() if mode == "auto" else mode
        return wandb.init(dir=folder, mode=chosen, resume=resume, settings=quiet, **options)

    try:
        run = start("allow" if resumed else None)
    except wandb.Error:
        # The server refuses for ever the id of a run that was deleted there.
        options["id"] = uuid.uuid4().hex[:10]
        try:
            run = start(None)
        except wandb.Error as error:
            raise RunError(f"wandb cannot start: {error} Give logger.mode=offline.") from error
        renamed.parent.mkdir(exist_ok=True)
        renamed.write_text(options["id"])
    status = 1
    try:
        yield run
        status = 0
    finally:
        run.finish(exit_code=status)


def wandb_mode() -> str:
    """What wandb's own settings say, but offline where it would ask for a login."""
    import wandb

    mode = wandb.setup().settings.mode
    return mode if mode != "online" or wandb.login(prompt=False, verify=False) else "offline"


def _curve_logger(run: Any) -> Any:
    """A Lightning logger that plots each stage's curves against that stage's own step."""
    from pytorch_lightning.loggers import WandbLogger

    class CurveLogger(WandbLogger):
        def log_metrics(self, metrics: Any, step: int | None = None) -> None:
            for stage in {name[:-5] for name in metrics if name.endswith("/step")} - stages:
                run.define_metric(f"{stage}/*", step_metric=f"{stage}/step")
                stages.add(stage)
            run.log(dict(metrics))

    stages: set[str] = set()
    return CurveLogger(experiment=run)

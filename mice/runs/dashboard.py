"""wandb runs that never prompt, and always finish."""

import netrc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from mice.checks import require_choice


@contextmanager
def wandb_run(folder: Path, mode: str = "auto", **options: Any) -> Iterator[Any]:
    """A wandb run that stores its files in `folder`. `options` go to `wandb.init`."""
    require_choice("logger.mode", mode, ("auto", "online", "offline"))
    if mode == "auto":
        mode = os.environ.get("WANDB_MODE") or ("online" if _logged_in() else "offline")
    if mode != "online":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    run = wandb.init(
        dir=folder,
        mode=mode,  # type: ignore[arg-type]
        resume="allow" if mode == "online" and "id" in options else None,
        settings=wandb.Settings(silent=True, console="off", disable_git=True),
        **options,
    )
    status = 1
    try:
        yield run
        status = 0
    finally:
        run.finish(exit_code=status)


def curve_logger(run: Any) -> Any:
    """A Lightning logger that plots each stage's curves against that stage's own step."""
    from pytorch_lightning.loggers import WandbLogger

    class CurveLogger(WandbLogger):
        def log_metrics(self, metrics: Any, step: int | None = None) -> None:
            for stage in {name.partition("/")[0] for name in metrics} - stages:
                run.define_metric(f"{stage}/*", step_metric=f"{stage}/step")
                stages.add(stage)
            run.log(dict(metrics))

    stages: set[str] = set()
    return CurveLogger(experiment=run)


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False

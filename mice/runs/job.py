"""One job: from a config to a stored, displayed result."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from mice.errors import MiceError, RunError
from mice.runs.assembly import build_settings, build_source, source_settings
from mice.runs.cache import cached_sample
from mice.runs.console import Display
from mice.runs.dashboard import has_logger, job_logger
from mice.runs.files import atomic, read_json, read_or_set_aside, versions, write_json
from mice.runs.folder import RunFolder
from mice.runs.identity import REVISION, digest, identity, normalised, run_name
from mice.settings import Settings
from mice.snapshots import Particles, Sample, Source


@dataclass(frozen=True)
class Launch:
    """How a job was started.

    Attributes:
        system, critic: The names of the chosen configs.
        workers: How many jobs share this machine.
        sweep, overrides: In a sweep, its command and this job's part of it.
    """

    system: str
    critic: str
    workers: int = 1
    sweep: str | None = None
    overrides: str | None = None


def run_job(config: dict[str, Any], launch: Launch) -> float:
    """Run, resume or just show the run that `config` describes.

    Returns what a sweeper should minimise: the entropy, or −M of a level that is run alone.
    """
    config = normalised(config)
    try:
        return _Job(config, launch).run()
    except Exception as error:
        if launch.sweep is None:
            raise
        # Hydra goes on with the other jobs, but shows only the first failure.
        print(f"error in [{launch.overrides}]: {error}", file=sys.stderr, flush=True)
        with suppress(OSError), (Path(str(config["output_dir"])) / "failures.log").open("a") as log:
            log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} [{launch.overrides}] {error}\n")
        raise RunError(f"Some jobs failed; see {config['output_dir']}/failures.log.") from None


class _Job:
    def __init__(self, config: dict[str, Any], launch: Launch) -> None:
        self.config, self.launch = config, launch
        self.settings: Settings = build_settings(config, launch.workers)
        self.source: Source = build_source(config)
        fingerprint = getattr(self.source, "fingerprint", lambda: None)()
        self.identity = identity(config, fingerprint)
        root = Path(str(config["output_dir"])).expanduser()
        self.folder = root / "runs" / run_name(launch.system, self.identity)
        key = digest([source_settings(config), config["seed"], REVISION])
        self.cache = None if fingerprint else root / "snapshots" / f"{key}.npz"
        self.display = Display(self.folder / "log.txt", config["progress"], launch.workers == 1)
        self.workspace = RunFolder(self.folder, self.identity, self.display)

    @cached_property
    def reference(self) -> float | None:
        return getattr(self.source, "reference", lambda: None)()

    def run(self) -> float:
        (self.folder / "checkpoints").mkdir(parents=True, exist_ok=True)
        with self._locked(), self._logging_failure(), ExitStack() as stack:
            result = self._stored_result()
            if result is None:
                self._describe()
            if result is None or has_logger(self.config):
                self.workspace.survey()
            sweep = self.launch.sweep
            summarise = stack.enter_context(job_logger(self.config, self.workspace, sweep))
            if result is None:
                with self.display.running():
                    result = self._compute()
            summarise(result)
        title = self.folder.name.rpartition("_")[0].replace("_", " ")
        self.display.show(title, result)
        alone = result["entropy"] is None
        return float(-result["levels"][0]["information"] if alone else result["entropy"])

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = FileLock(self.folder / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            self.display.errors.print(f"Waiting for another job that is writing {self.folder} ...")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _logging_failure(self) -> Iterator[None]:
        (self.folder / "error.txt").unlink(missing_ok=True)
        try:
            yield
        except Exception as error:
            known = isinstance(error, MiceError)
            self.display.record(f"error: {error}" if known else traceback.format_exc())
            with suppress(OSError):
                (self.folder / "error.txt").write_text(str(error) if known else repr(error))
            raise

    def _stored_result(self) -> dict[str, Any] | None:
        result = read_or_set_aside(self.folder / "result.json", read_json, self.display.say)
        return result if result and self.workspace.holds(result["checkpoints"]) else None

    def _describe(self) -> None:
        with atomic(self.folder / "config.yaml") as file:
            file.write(OmegaConf.to_yaml(self.config).encode())
        about = {
            "system": self.launch.system,
            "critic": self._critic_name(),
            "settings": self.identity,
            "reference": self.reference,
            "snapshots": self.cache and os.path.relpath(self.cache, self.folder),
        }
        write_json(self.folder / "run.json", about)

    def _critic_name(self) -> str | None:
        if self.config["method"] != "ladder":
            return None
        target, name = self.config["critic"]["_target_"], self.launch.critic
        return target if name in ("seam", "cnn") and not target.startswith("mice.") else name

    def _compute(self) -> dict[str, Any]:
        started = time.monotonic()
        sample = self._sample()
        sampled = time.monotonic()
        from mice.api import estimate

        data, system = sample.data, self.config["system"]
        if isinstance(data, Particles) and not system.get("species"):
            data = replace(data, species=None)
        method, seed = self.config["method"], self.config["seed"]
        found = estimate(
            data, method, seed, self.settings, self.workspace, system.get("resolution", "auto")
        )

        stages = self.workspace.stages
        result = {
            **asdict(found),
            "warnings": [*sample.warnings, *found.warnings],
            "reference": self.reference,
            "shape": list(data.box.tolist() if isinstance(data, Particles) else data.shape[1:]),
            "snapshots": len(data),
            "observables": dict(sample.observables),
            "started_from": {stage: details["start"] for stage, details in stages.items()},
            "seconds": {
                "sampling": sampled - started,
                "training": sum(details["seconds"] for details in stages.values()),
                "total": time.monotonic() - started,
            },
            "checkpoints": sorted(p.stem for p in (self.folder / "checkpoints").glob("*.ckpt")),
            "versions": versions(),
        }
        write_json(self.folder / "result.json", result)
        return read_json(self.folder / "result.json")

    def _sample(self) -> Sample:
        self.display.progress("sampling" if self.cache else "reading", 0, None)
        seed = self.config["seed"]
        if self.cache is None:
            return self.source.sample(seed)
        return cached_sample(self.cache, lambda: self.source.sample(seed), self.display.say)

"""One job: from a config to a stored, displayed result."""

import os
import shutil
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from mice.errors import MiceError
from mice.estimate import Estimate
from mice.findings import Findings, codes
from mice.methods.table import METHODS, Method, find_method, first_choice
from mice.runs.assembly import TREATMENT, build_settings, build_source, method_options
from mice.runs.cache import cached_sample, sample_ahead
from mice.runs.console import Display
from mice.runs.dashboard import has_logger, job_logger
from mice.runs.facts import about_data, dimension_of
from mice.runs.files import atomic, read_or_set_aside, read_result, versions, write_json
from mice.runs.folder import RunFolder
from mice.runs.identity import chosen, digest, identity, normalised, revisions, run_name, sample_key
from mice.runs.measures import joint_fingerprint, measure, measure_of, read_local
from mice.runs.stored import StoredRun
from mice.snapshots import Sample

MODEL_ERRORS = ("training", "integration")
"""The parts of an error bar that a later revision of a method may shrink."""


@dataclass(frozen=True)
class Launch:
    """How a job was started.

    Attributes:
        system, critic: The names of the chosen configs.
        workers: How many jobs share this machine.
        sweep, number: In a sweep, its command and this job's place in it.
    """

    system: str
    critic: str
    workers: int = 1
    sweep: str | None = None
    number: int = 0


class Job:
    """Runs, resumes or just shows the run that a config describes."""

    def __init__(self, config: dict[str, Any], launch: Launch) -> None:
        config = normalised(config)
        self.config, self.launch, self.started = config, launch, time.monotonic()
        self.measure = measure_of(config)
        self.named = self.measure or find_method(config["method"])
        self.settings = build_settings(config, launch.workers, launch.number)
        self.source = build_source(config)
        self.fingerprint = getattr(self.source, "fingerprint", lambda: None)()
        self.root = Path(str(config["output_dir"])).expanduser()
        cache = self.root / "snapshots" / f"{sample_key(config)}.npz"
        self.cache = None if self.fingerprint else cache
        self.fingerprint = joint_fingerprint(config, self.fingerprint)
        self.display = Display(config["progress"], launch.workers == 1)
        self.method = self.named or self._first_choice()
        self.identity = identity(config, self.fingerprint, self.method)
        self.folder = self._folder(self.identity)
        self.display.log = self.folder / "log.txt"
        # What auto does beyond its first choice follows from these.
        then = chosen(config, self.method.then or self.method.name)
        self.asked = digest([config["method"], then, config["system"].get("species")])
        self.workspace = RunFolder(self.folder, self.identity, self.display, self.asked)

    def _folder(self, settings: dict[str, Any]) -> Path:
        return self.root / "runs" / run_name(self.launch.system, settings)

    def _first_choice(self) -> Method:
        """A run of auto is named for it. Only a new run of particles needs a look at the data."""
        system = self.config["system"]
        ours = str(system["_target_"]).startswith("mice.")
        if ours and "resolution" not in system:
            return first_choice(None)
        pixels = system.get("resolution", "auto") != "auto"
        for dimension in (None, 2, 3) if "resolution" not in system else (2, 3):
            method = first_choice(dimension, pixels)
            done = StoredRun(
                self._folder(identity(self.config, self.fingerprint, method)), {}
            ).result
            axes = done and done["entropy_per_volume"] is not None and len(done["shape"])
            if done and dimension == (axes or None):
                return method
        known = system.get("dimension") if ours else None
        return first_choice(known or dimension_of(self.sample.data), pixels)

    @cached_property
    def reference(self) -> float | None:
        known = getattr(self.source, "reference", lambda: None)
        return None if self.method.name == "information" else known()

    def run(self) -> dict[str, Any]:
        (self.folder / "checkpoints").mkdir(parents=True, exist_ok=True)
        ahead = self._sample_ahead()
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
                    if ahead:
                        self.display.progress("sampling", 0, None)
                        import_module("mice.training.fit")
                    result = self._compute()
            summarise(result)
        title = self.folder.name.rpartition("_")[0].replace("_", " ")
        self.display.show(title, result)
        return result

    def _sample_ahead(self) -> bool:
        """For a system of ours, whose sampler is known to bear a fork, and a method that trains."""
        wanted = "split" in self.identity and not (self.folder / "result.json").exists()
        ours = type(self.source).__module__.startswith("mice.systems.")
        if self.cache is None or not (wanted and ours) or self.settings.threads == 1:
            return False
        return sample_ahead(self.cache, partial(self.source.sample, self.config["seed"]))

    def _locked(self) -> Any:
        lock = FileLock(self.folder / ".lock")
        try:
            return lock.acquire(timeout=0)
        except Timeout:
            self.display.errors.print(f"Waiting for another job that is writing {self.folder} ...")
            return lock.acquire()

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
        result = read_or_set_aside(self.folder / "result.json", read_result, self.display.say)
        if not result or not self.workspace.holds(result["checkpoints"]):
            return None
        local = self.folder / "local.npz"
        if self.method.name == "local" and not read_or_set_aside(
            local, read_local, self.display.say
        ):
            return None
        # A method and auto share a folder. They agree, unless auto has had a reason to turn away.
        if (method := result.get("method", self.method.name)) != self.method.name:
            if result["asked"] != self.asked:
                return None
        elif not (self.named or result.get("auto")) and (
            result["warnings"] or "revision" in result
        ):
            return None  # Auto has checks of its own to add to the stored stages.
        known = self._revisions(method)
        if (revision := result.get("revision", known[0])) >= known[-1]:
            return result
        parts = result["error_parts"]
        if result["warnings"] and max(parts, key=parts.get, default="") in MODEL_ERRORS:
            shutil.copy(self.folder / "result.json", self.folder / f"result.{revision}.json")
            return None
        stale = f"An earlier {method} gave this result. For today's, delete its folder."
        return {**result, "notes": [*result["notes"], stale]}

    def _revisions(self, method: Any) -> tuple[int, ...]:
        return revisions(self.config, METHODS.get(method, self.method))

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
        if "critic" not in self.identity:
            return None
        target, name = self.config["critic"]["_target_"], self.launch.critic
        return target if name in ("seam", "cnn") and not target.startswith("mice.") else name

    def _compute(self) -> dict[str, Any]:
        sample = self.sample
        sampled = time.monotonic()
        data, system = sample.data, self.config["system"]
        found = self._estimate(data)
        findings = Findings([*found.notes], [*found.warnings])
        about = about_data(data, found, system, findings)
        stages = {k: v for k, v in self.workspace.stages.items() if k in self.workspace.used}
        notes = [note for note in findings.notes if note not in sample.warnings]
        warnings = list(dict.fromkeys([*sample.warnings, *findings.warnings]))
        result = {
            **asdict(found),
            **{"notes": notes, "note_codes": codes(notes)},
            **{"warnings": warnings, "warning_codes": codes(warnings)},
            "revision": self._revisions(found.method)[-1],
            "reference": self.reference,
            **about,
            "snapshots": len(data),
            "observables": dict(sample.observables),
            "started_from": {stage: details["start"] for stage, details in stages.items()},
            "seconds": {
                "sampling": sampled - self.started,
                "training": sum(details["seconds"] for details in stages.values()),
                "total": time.monotonic() - self.started,
            },
            "checkpoints": sorted(self.workspace.used),
            "auto": self.named is None,
            "asked": self.asked,
            "versions": versions(),
        }
        write_json(self.folder / "result.json", result)
        return read_result(self.folder / "result.json")

    def _estimate(self, data: Any) -> Estimate:
        from mice.api import estimate
        from mice.methods.for_particles import Treatment

        if self.measure:
            return measure(self.config, data, self.settings, self.workspace)
        system, seed = self.config["system"], self.config["seed"]
        treatment = Treatment(**{key: system[key] for key in TREATMENT if key in system})
        options = {**self.method.options, **method_options(self.config, self.method)}
        method = replace(self.named, options=options) if self.named else "auto"
        return estimate(data, method, seed, self.settings, self.workspace, treatment)

    @cached_property
    def sample(self) -> Sample:
        self.display.progress("sampling" if self.cache else "reading", 0, None)
        seed = self.config["seed"]
        if self.cache is None:
            return self.source.sample(seed)
        return cached_sample(self.cache, lambda: self.source.sample(seed), self.display.say)

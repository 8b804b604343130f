"""One job: from a config to a stored, displayed result."""

import os
import shutil
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from mice.errors import MiceError
from mice.estimate import Estimate
from mice.findings import Findings, codes
from mice.lattice.sites import lattice_shape
from mice.methods.table import METHODS, Method, find_method, first_choice
from mice.runs.assembly import TREATMENT, build_settings, build_source, method_options
from mice.runs.cache import cached_sample, sample_ahead
from mice.runs.console import Display
from mice.runs.dashboard import has_logger, job_logger
from mice.runs.files import atomic, read_local, read_or_set_aside, read_result, versions, write_json
from mice.runs.folder import RunFolder, StoredRun
from mice.runs.identity import chosen, digest, identity, normalised, revisions, run_name, sample_key
from mice.runs.measures import joint_fingerprint, measure, measure_of
from mice.snapshots import Sample, Snapshots, Treatment, as_array
from mice.trajectory import Particles

MODEL_ERRORS = ("training", "integration")
"""The parts of an error bar that a later revision of a method may shrink."""


class Launch(NamedTuple):
    """How a job was started."""

    system: str  # The names of the chosen configs.
    critic: str
    workers: int = 1  # How many jobs share this machine.
    sweep: str | None = None  # In a sweep, its command,
    number: int = 0  # and this job's place in it.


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
            folder = self._folder(identity(self.config, self.fingerprint, method))
            done = StoredRun(folder, {}).result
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
        with self._locked(), self._logging_failure():
            if (result := self._stored_result()) is None:
                self._describe()
            if result is None or has_logger(self.config):
                self.workspace.survey()
            with job_logger(self.config, self.workspace, self.launch.sweep) as summarise:
                if result is None:
                    with self.display.running():
                        result = self._compute(ahead)
                summarise(result)
        title = self.folder.name.rpartition("_")[0].replace("_", " ")
        self.display.show(title, result)
        return result

    def _sample_ahead(self) -> Any:
        """For a system of ours, whose sampler is known to bear a fork, and a method that trains."""
        wanted = "split" in self.identity and not (self.folder / "result.json").exists()
        ours = type(self.source).__module__.startswith("mice.systems.")
        if self.cache is None or not (wanted and ours) or self.settings.threads == 1:
            return None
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
        local, say = self.folder / "local.npz", self.display.say
        if self.method.name == "local" and not read_or_set_aside(local, read_local, say):
            return None
        # A method and auto share a folder. They agree, unless auto has had a reason to turn away.
        unchecked = not result.get("auto") and (result["warnings"] or "revision" in result)
        if (method := result.get("method", self.method.name)) != self.method.name:
            if result["asked"] != self.asked:
                return None
        elif unchecked and not self.named:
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
        target, critic = self.config["critic"].get("_target_"), self.launch.critic
        if critic in ("seam", "cnn") and not str(target).startswith("mice."):
            critic = target
        named = critic if "critic" in self.identity else None
        cache = self.cache and os.path.relpath(self.cache, self.folder)
        about: dict[str, Any] = {"system": self.launch.system, "critic": named}
        about |= {"settings": self.identity, "reference": self.reference, "snapshots": cache}
        write_json(self.folder / "run.json", about)

    def _compute(self, ahead: Any) -> dict[str, Any]:
        if ahead:
            self.display.progress("sampling", 0, None)
            import_module("pytorch_lightning")
            ahead.join()
        sample, sampled = self.sample, time.monotonic()
        found = self._estimate(data := sample.data)
        findings = Findings([*found.notes], [*found.warnings])
        about = about_data(data, found, self.config["system"], findings)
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
        make = partial(self.source.sample, self.config["seed"])
        return cached_sample(self.cache, make, self.display.say) if self.cache else make()


def dimension_of(data: Snapshots | Particles) -> int | None:
    return np.shape(data.positions[0])[-1] if isinstance(data, Particles) and len(data) else None


def about_data(
    data: Snapshots | Particles, found: Estimate, system: dict[str, Any], findings: Findings
) -> dict[str, Any]:
    """`shape` is a lattice's sides, or the mean lengths of a cell's vectors."""
    if isinstance(data, Snapshots):
        values = as_array(data.values, "snapshots")
        return {"shape": list(lattice_shape(values, data.kind, data.channels))}
    from mice.thermodynamics.free_energy import summarise

    sides = np.broadcast_to(data.box, dimension_of(data) or 1) if np.ndim(data.box) < 2 else None
    shape = np.linalg.norm(data.cells, axis=2).mean(0) if sides is None else sides
    state = system.get("temperature"), system.get("pressure") or 0
    thermal = summarise(data, found, *state, findings)
    return {"shape": shape.tolist(), "length_unit": data.length_unit, **thermal}

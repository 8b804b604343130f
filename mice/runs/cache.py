"""Simulated snapshots on disk, shared by all the jobs that need them."""

import json
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import fields
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from mice.findings import Finding
from mice.frame import PER_ATOM, PER_FRAME
from mice.runs.files import FORMAT, as_damage, atomic, check_format, read_or_set_aside
from mice.snapshots import Sample, Snapshots
from mice.trajectory import Particles, carried, carrying


def cached_sample(path: Path, make: Callable[[], Sample], say: Callable[[str], None]) -> Sample:
    """Read the sample at `path`, or make and store it. Jobs that start together make it once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if stored := read_or_set_aside(path, read_sample, say, "sampled again"):
            return stored
        _write(path, sample := make())
        return sample


def sample_ahead(path: Path, make: Callable[[], Sample]) -> BaseProcess | None:
    """Start to fill the cache in another process, so that this one can load torch meanwhile.

    Returns that process, if there is one. If it fails, `cached_sample` tries again, and says why.
    """
    forkable = sys.platform == "linux" and threading.active_count() == 1
    if path.exists() or "torch" in sys.modules or not forkable:
        return None

    def work() -> None:
        parent: Any = multiprocessing.parent_process()
        threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()
        try:
            os.nice(3)  # Its threads then leave a core to the loading.
            cached_sample(path, make, lambda _: None)
        finally:
            os._exit(0)

    (process := multiprocessing.get_context("fork").Process(target=work, daemon=True)).start()
    return process


def _write(path: Path, sample: Sample) -> None:
    data = sample.data
    arrays: dict[str, Any]
    if isinstance(data, Snapshots):
        arrays = {"values": data.values, **({"mask": data.mask} if np.ndim(data.mask) else {})}
    else:
        stored = {"positions": data.positions, **carried(data)}
        arrays = {k: v if k in PER_FRAME else np.concatenate(v) for k, v in stored.items()}
        arrays |= {"box": data.box, "counts": [len(frame) for frame in data.positions]}
    names = {field.name for field in fields(data)} - {*arrays, "labels", "others"}
    told = [each for each in (*data.notes, *sample.warnings) if isinstance(each, Finding)]
    header = {
        "format": FORMAT,
        "declared": {name: getattr(data, name) for name in sorted(names)},
        "observables": dict(sample.observables),
        "warnings": list(sample.warnings),
        "findings": [(each, each.code, each.severity) for each in told],
    }
    with atomic(path) as file:
        np.savez(file, header=json.dumps(header, default=lambda each: each.tolist()), **arrays)


def read_sample(path: Path) -> Sample:
    with as_damage(path), np.load(path, allow_pickle=False) as file:
        stored = dict(file)
        header = check_format(json.loads(str(stored.pop("header"))), path)
        told = {each[0]: Finding(*each) for each in header.get("findings", ())}
        declared, warnings = header["declared"], [told.get(w, w) for w in header["warnings"]]
        declared["notes"] = [told.get(note, note) for note in declared["notes"]]
        if "values" in stored:
            return Sample(Snapshots(**declared | stored), header["observables"], warnings)
        ends, box = np.cumsum(stored.pop("counts"))[:-1], stored.pop("box")
        stored |= {k: np.split(stored[k], ends) for k in ("positions", *PER_ATOM) if k in stored}
        particles = carrying(Particles([], box, **declared), stored)
        return Sample(particles, header["observables"], warnings)

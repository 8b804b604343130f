"""Simulated snapshots on disk, shared by all the jobs that need them."""

import json
import multiprocessing
import os
import sys
import threading
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from mice.runs.files import FORMAT, DamagedFileError, atomic, check_format, read_or_set_aside
from mice.snapshots import Sample, Snapshots
from mice.trajectory import Particles

EACH_PARTICLE = ("species", "ids", "molecules")


def cached_sample(path: Path, make: Callable[[], Sample], say: Callable[[str], None]) -> Sample:
    """Read the sample at `path`, or make and store it. Jobs that start together make it once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if stored := read_or_set_aside(path, read_sample, say, "sampled again"):
            return stored
        sample = make()
        _write(path, sample)
        return sample


def sample_ahead(path: Path, make: Callable[[], Sample]) -> bool:
    """Start to fill the cache in another process, so that this one can load torch meanwhile.

    Returns whether it did. If that process fails, `cached_sample` tries again, and says why.
    """
    forkable = sys.platform == "linux" and threading.active_count() == 1
    if path.exists() or "torch" in sys.modules or not forkable:
        return False

    def work() -> None:
        parent: Any = multiprocessing.parent_process()
        threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()
        try:
            os.nice(3)  # Its threads then leave a core to the loading.
            cached_sample(path, make, lambda _: None)
        finally:
            os._exit(0)

    multiprocessing.get_context("fork").Process(target=work, daemon=True).start()
    return True


def _write(path: Path, sample: Sample) -> None:
    data = sample.data
    arrays: dict[str, Any]
    if isinstance(data, Snapshots):
        arrays = {"values": data.values}
        if np.ndim(data.mask):
            arrays["mask"] = data.mask
    else:
        arrays = {"positions": np.concatenate(data.positions), "box": data.box}
        arrays["counts"] = np.array([len(frame) for frame in data.positions])
        for name in EACH_PARTICLE:
            if (frames := getattr(data, name)) is not None:
                arrays[name] = np.concatenate(frames)
    names = {field.name for field in fields(data)} - {*arrays, "labels"}
    header = {
        "format": FORMAT,
        "declared": {name: getattr(data, name) for name in sorted(names)},
        "observables": dict(sample.observables),
        "warnings": list(sample.warnings),
    }
    with atomic(path) as file:
        np.savez(
            file, header=np.array(json.dumps(header, default=lambda each: each.tolist())), **arrays
        )


def read_sample(path: Path) -> Sample:
    try:
        with np.load(path, allow_pickle=False) as stored:
            header = check_format(json.loads(str(stored["header"])), path)
            declared = header["declared"]
            data: Snapshots | Particles
            if "values" in stored:
                declared |= {"mask": stored["mask"]} if "mask" in stored else {}
                data = Snapshots(stored["values"], **declared)
            else:
                ends = np.cumsum(stored["counts"])[:-1]
                declared |= {k: np.split(stored[k], ends) for k in EACH_PARTICLE if k in stored}
                data = Particles(np.split(stored["positions"], ends), stored["box"], **declared)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise DamagedFileError(f"{path} is damaged.") from error
    return Sample(data, header["observables"], header["warnings"])

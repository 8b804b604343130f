"""The stored formats: written atomically, versioned, and never unpickled."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from mice.errors import RunError

Content = TypeVar("Content")

FORMAT, CHECKPOINT_FORMAT = 3, 2
"""The version of run.json, result.json and cached snapshots, and that of checkpoints."""

CURVE = ("step", "raw", "smoothed", "validation")
LOCAL = ("map", "map_error", "series", "series_error")
NUMBER = (int, float, type(None))
RESULT: dict[str, Any] = {
    **dict.fromkeys(("entropy", "error", "bulk_entropy", "bulk_error", "reference"), NUMBER),
    **dict.fromkeys(("resolution", "entropy_per_volume"), NUMBER),
    **dict.fromkeys(("levels", "notes", "warnings", "shape", "checkpoints"), list),
    **dict.fromkeys(("error_parts", "observables", "seconds"), dict),
}
SINCE_FORMAT_2 = {"method": str, "asked": str, "details": dict, "volume_per_particle": NUMBER}
LEVEL = {"shape": list, "axis": int, "status": str, "entropy": NUMBER}
LEVEL |= dict.fromkeys(("information", "error"), (int, float))
ABOUT = {"system": str, "critic": (str, type(None)), "settings": dict, "snapshots": object}
SETTINGS = {"system": dict, "method": str, "seed": int, "fingerprint": object}
"""The keys that result.json and run.json must have, with their types."""


class DamagedFileError(RunError):
    """A stored file cannot be read."""


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("mice-entropy", "torch", "pytorch-lightning", "numpy")}


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Write a sibling file and rename it, so that `path` is always whole. Needs a lock held."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        remedy = "Finished levels are kept: make room or change output_dir, and run it again."
        raise RunError(f"Cannot write {path}: {error.strerror}. {remedy}") from error
    finally:
        partial.unlink(missing_ok=True)


def read_or_set_aside(
    path: Path, read: Callable[[Path], Content], say: Callable[[str], None], remedy: str = "redone"
) -> Content | None:
    """None if the file is absent or damaged. A damaged one is renamed, overwriting no other."""
    if not path.exists():
        return None
    try:
        return read(path)
    except DamagedFileError as error:
        count = len(list(path.parent.glob(f"{path.name}.damaged*")))
        aside = path.replace(path.with_name(f"{path.name}.damaged{count or ''}"))
        say(f"{error} It is set aside as {aside.name}, and {remedy}.")
        return None


@contextmanager
def as_damage(path: Path, also: type[Exception] = EOFError) -> Iterator[None]:
    """Blame the file for the errors that reading a damaged one raises."""
    try:
        yield
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error, also) as error:
        raise DamagedFileError(f"{path} is damaged.") from error


def check_format(content: Any, path: Path, latest: int = FORMAT) -> dict[str, Any]:
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise DamagedFileError(f"{path} is damaged.")
    if content["format"] > latest:
        raise RunError(f"{path} has format {content['format']}, from a later mice. Upgrade mice.")
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic(path) as file:
        file.write(json.dumps(_finite({"format": FORMAT, **content}), indent=1).encode())


def read_json(path: Path) -> dict[str, Any]:
    with as_damage(path):
        return check_format(json.loads(path.read_bytes()), path)


def read_result(path: Path) -> dict[str, Any]:
    result = read_json(path)
    _require(result, RESULT | (SINCE_FORMAT_2 if result["format"] > 1 else {}), path)
    _require(result["seconds"], {"training": (int, float)}, path)
    for level in result["levels"]:
        _require(level, LEVEL, path)
    return result


def read_about(path: Path) -> dict[str, Any]:
    _require(about := read_json(path), ABOUT, path)
    _require(about["settings"], SETTINGS, path)
    return about


def read_local(path: Path) -> dict[str, np.ndarray]:
    with as_damage(path, OSError), np.load(path, allow_pickle=False) as stored:
        return {name: stored[name] for name in (*LOCAL, "snapshot")}


def _require(content: Any, types: dict[str, Any], path: Path) -> None:
    for key, kind in types.items():
        if not (isinstance(content, dict) and key in content and isinstance(content[key], kind)):
            raise DamagedFileError(f"{path} is damaged: it has no valid {key}.")


def write_checkpoint(path: Path, content: dict[str, Any]) -> None:
    import torch

    # Through memory, since torch reports a full disk as an obscure RuntimeError.
    buffer = io.BytesIO()
    torch.save({"format": CHECKPOINT_FORMAT, "versions": versions(), **content}, buffer)
    with atomic(path) as file:
        file.write(buffer.getbuffer())


def is_finished(checkpoint: dict[str, Any]) -> bool:
    return "measurement" in checkpoint or "finished" in checkpoint


def is_intact(path: Path) -> bool:
    """Whether a checkpoint passes its CRCs. torch ignores them, and would load flipped bits."""
    with suppress(RuntimeError), as_damage(path, OSError), zipfile.ZipFile(path) as archive:
        return archive.testzip() is None
    return False


def read_checkpoint(path: Path) -> dict[str, Any]:
    import torch

    with as_damage(path, Exception):
        content = torch.load(path, "cpu", weights_only=True) if is_intact(path) else None
    return check_format(content, path, CHECKPOINT_FORMAT)


def _finite(value: Any) -> Any:
    """JSON has no NaN: a number that is missing is written as null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

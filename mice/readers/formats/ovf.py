"""OVF files, in which OOMMF, mumax and Spirit write a field on a grid."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from mice.errors import InputError
from mice.readers.format import Format, LatticeRequest, Stored, check_size
from mice.readers.paths import Malformed, first_bytes, open_bytes, open_text, reading
from mice.readers.stacks import join

_CHECKS = {"4": 1234567.0, "8": 123456789012345.0}


def _binary(stream: IO[bytes], width: str, count: int) -> np.ndarray:
    data = stream.read(int(width) * (count + 1))
    if len(data) < int(width) * (count + 1):
        raise EOFError
    # A known number comes first. OVF 1 is big-endian, and OVF 2 little-endian.
    for values in (np.frombuffer(data, f"{order}f{width}") for order in "<>"):
        if values[0] == _CHECKS[width]:
            return values[1:].astype(f"f{width}")
    raise Malformed("is corrupt: its binary data lack their check value.")


def _text(lines: Iterator[str]) -> np.ndarray:
    numbers: list[str] = []
    for line in lines:
        if re.match(r"(?i)\s*#\s*end", line):
            return np.array(numbers, dtype=float)
        numbers += line.partition("#")[0].replace(",", " ").split()
    raise EOFError


def _segments(stream: IO[Any], path: Path, before: int) -> Iterator[np.ndarray]:
    """Each field, with shape (z, y, x, components)."""
    lines = (line if isinstance(line, str) else line.decode("latin-1") for line in stream)
    header: dict[str, str] = {}
    done = 0
    for line in lines:
        key, _, value = line.lower().partition("##")[0].partition(":")
        key, words = re.sub(r"[#\s]", "", key), value.split()
        header[key] = " ".join(words)
        if key != "begin" or words[:1] != ["data"]:
            continue
        if not all(f"{axis}nodes" in header for axis in "xyz"):
            raise Malformed("gives no xnodes, ynodes and znodes. Save a rectangular mesh.")
        shape = (*(int(header[f"{axis}nodes"]) for axis in "zyx"), int(header.get("valuedim", 3)))
        check_size(before := before + math.prod(shape[:-1]), path)
        if shape[-1] not in (1, 3) or min(shape) < 1:
            raise Malformed(f"has {shape[-1]} values at each node, and 1 or 3 are read.")
        size = math.prod(shape)
        values = _binary(stream, words[-1], size) if words[1:2] == ["binary"] else _text(lines)
        if values.size != size:
            raise Malformed(f"has {values.size} numbers, but declares {size}.")
        yield values.reshape(shape)
        done += 1
    if done < int(header.get("segmentcount", 1)):
        raise EOFError


def _read(path: Path, before: int) -> Stored:
    """A snapshot for each segment, as (n, *lattice) numbers or (n, *lattice, 3) unit vectors."""
    binary = re.search(rb"(?i)begin:\s*data\s+binary", first_bytes(path))
    with reading(path), (open_bytes if binary else open_text)(path) as stream:
        fields = list(_segments(stream, path, before))
    if len({each.shape for each in fields}) != 1:
        raise InputError(f"The segments of {path} differ in size.")
    *sides, components = fields[0].shape
    values = np.reshape(fields, (len(fields), *([s for s in sides if s > 1] or [1]), components))
    if components == 1:
        return Stored(values[..., 0])
    with np.errstate(all="ignore"):  # An empty place has no direction, and becomes NaN.
        lengths = np.linalg.norm(values.astype(float), axis=-1, keepdims=True)
        stored = Stored((values / lengths).astype(values.dtype), kind="direction")
    if (filled := lengths[lengths > 0]).size and filled.max() > 1.01 * filled.min():
        stored.warn("lengths", "The field's vectors vary in length, which is left out.")
    return stored


def _snapshots(files: Sequence[Path], request: LatticeRequest) -> Stored:
    parts, sites = {}, 0
    for file in files:
        part = parts[str(file)] = _read(file, sites)
        sites += part.values.size
    stored = join(parts, strict=False)
    if request.shape and stored.values.shape[1 : 1 + len(request.shape)] != request.shape:
        raise InputError(f"{files[0]} gives its own shape. Leave out shape=...")
    return stored


OVF = Format("OVF", r"(?i)\A\s*#\s*OOMMF", snapshots=_snapshots)

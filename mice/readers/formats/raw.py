"""Raw binary files, of packed bits or a byte per site, perhaps after a header."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.format import Format, LatticeRequest, Stored, check_size
from mice.readers.paths import is_compressed, open_bytes, reading
from mice.readers.stacks import from_arrays

_SAMPLE = 1 << 16


def _wider_type(data: np.ndarray) -> str | None:
    """The type of number wider than a byte that these bytes spell, if any."""
    sample = data[: min(_SAMPLE, len(data) // 8 * 8)]
    if len(sample) < 64 or len(np.unique(sample)) == 1:
        return None
    for name in ("int64", "int32", "int16", "float64", "float32"):
        with np.errstate(all="ignore"):
            size = np.abs(sample.view(name).astype(float))
        limit = {"i": 16, "f": 1e6}[name[0]]
        if ((size == 0) | ((size > 1e-12) & (size < limit))).all():
            return name
    return None


def _byte_per_site(data: np.ndarray) -> bool:
    signed = data.view(np.int8)
    return bool(signed.min() >= 0 or set(signed.tolist()) in ({-1, 1}, {-1, 0, 1}))


def _is_prose(data: np.ndarray) -> np.ndarray:
    """Whether each row of bytes is text and small numbers, as a header is."""
    return (((data >= 32) & (data < 127)).sum(-1) >= 4) & (data < 127).all(-1)


def _order(data: np.ndarray, shape: tuple[int, ...], unit: int) -> float:
    """How far the bonds are from half unlike, in standard errors of the seams between snapshots."""
    bits = np.unpackbits(data.reshape(-1, -(-unit // 8)), axis=1)[:, :unit].reshape(-1, *shape)
    unlike = bits[:, 1:] != bits[:, :-1]
    return abs(unlike.sum() - unlike.size / 2) / math.sqrt(bits[:, 0].size / 2)


def _before_bits(data: np.ndarray, tail: np.ndarray, shape: tuple[int, ...]) -> tuple[int, bool]:
    """The bytes left over, and whether the snapshots plainly begin after them."""
    size = math.prod(shape)
    lengths = {unit: size // unit * -(-unit // 8) for unit in (shape[-1], size)}
    fits = not all(len(data) % each for each in lengths.values())
    fits |= size % 8 > 0 and len(data) * 8 % size < 8
    scores = {0: math.inf if fits else 0.0}
    for unit, length in lengths.items():
        spare, whole = len(data) % length, min(len(data), 16 * _SAMPLE) // length * length
        if spare and whole:
            late, early = (_order(data[at:][:whole], shape, unit) for at in (spare, 0))
            scores[spare] = late - early + 9 * (spare >= 4 and data[:4].tobytes().isalpha())
    spare = max(scores, key=scores.__getitem__)
    # A header may also be longer than a snapshot.
    first, later = data[spare:][:32], tail[: len(tail) // 32 * 32].reshape(-1, 32)
    padding = spare > 0 and not first.any() and later.any(1).all()
    prose = len(later) >= 8 and _is_prose(first) and not _is_prose(later).any()
    return spare, scores[spare] > 5 and not padding and not prose


def _header(data: np.ndarray, shape: tuple[int, ...], path: Path) -> int:
    tail = data[len(data) // 2 :][-_SAMPLE:]
    if _byte_per_site(data[:_SAMPLE]) or (_byte_per_site(tail) and len(np.unique(tail)) > 1):
        # Only the bytes that are left over may hold values that no site takes.
        spare = len(data) % (size := math.prod(shape))
        before, after = (len(np.setdiff1d(x, tail)) for x in (data[:spare], data[spare:][:32]))
        sure = (not spare or before > 0) and (after <= 2 or len(tail) < 8 * size)
    else:
        spare, sure = _before_bits(data, tail, shape)
    if not sure:
        cause = f"The {len(data)} bytes of {path} are not plainly snapshots of shape={list(shape)}."
        remedy = "Check that, or give the bytes before the first with header=... (0 for none)."
        raise InputError(f"{cause} {remedy}")
    return spare


def _read(path: Path, shape: tuple[int, ...] | None, header: int | None) -> Stored:
    """A file of packed bits, or of a byte per site."""
    if shape is None:
        remedy = "For packed bits or a byte per site, give a snapshot's shape, as in shape=[64,64]."
        raise InputError(f"{path} is binary, in no known format. {remedy}")
    check_size(_survey(path)[0], path)
    buffer = bytearray()
    with reading(path), open_bytes(path) as stream:
        while chunk := stream.read(1 << 24):
            check_size(len(buffer) + len(chunk), path)
            buffer += chunk
    data = np.frombuffer(buffer, np.uint8)
    if header is not None and (type(header) is not int or not 0 <= header < len(data)):
        raise InputError(f"header={header} must be a number of bytes, below {len(data)}.")
    if wider := _wider_type(data[header:]) or _wider_type(data[len(data) // 16 * 8 :]):
        remedy = "Convert it with np.save('snapshots.npy', np.fromfile(path, dtype))."
        raise InputError(f"{path} seems to hold {wider} or the like, not packed bits. {remedy}")
    start = _header(data, shape, path) if header is None else header
    stored = Stored(data[start:])
    if start and header is None:
        stored.note("bytes", f"Skipped a header of {start} bytes. Override with header=...")
    if _byte_per_site(stored.values[:_SAMPLE]):
        stored.values = stored.values.view(np.int8)
        stored.note("bytes", "Read each byte as one site.")
    return stored


def _survey(path: Path, *_: object) -> tuple[int, list[Path]]:
    return 0 if is_compressed(path) else path.stat().st_size, []


def _snapshots(files: Sequence[Path], request: LatticeRequest) -> Stored:
    return from_arrays({str(f): _read(f, request.shape, request.header) for f in files}, request)


_SUFFIXES, _SETTINGS = ".bin .raw .bits", "columns header"
RAW = Format("raw", None, _SUFFIXES, snapshots=_snapshots, settings=_SETTINGS, survey=_survey)

"""Finding files, opening them, and reporting a failure to read one."""

import bz2
import codecs
import errno
import glob
import gzip
import hashlib
import io
import lzma
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, filterfalse
from pathlib import Path
from typing import IO, Any

from mice.errors import InputError

PathLike = str | os.PathLike[str]

_COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1b]")
_SYSTEM = (errno.EAGAIN, errno.EMFILE, errno.ENOENT, errno.ENOLCK)
_CLUTTER = re.compile(r"^([.#]|readme|licen[cs]e|thumbs\.db|desktop\.ini)|(\.md|\.py|~)$", re.I)


class TooLarge(InputError):
    """A data set is past the limit."""


class _CutShort(InputError, EOFError):
    """A file ends too soon. The frames before that point may still be used."""


class Damaged(InputError, EOFError):
    """A file cannot be followed any further. It may take the share of the file that was read."""


class Malformed(Exception):
    """What is wrong with a file or a frame, such as "has no box". `reading` names which."""


def natural_key(name: object) -> list[Any]:
    """A sort key under which frame_2 comes before frame_10."""
    parts = re.split(r"([0-9]+)", str(name))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def data_files(folder: Path) -> list[Path]:
    return sorted(f for f in folder.iterdir() if f.is_file() and not _CLUTTER.search(f.name))


def find_files(path: PathLike) -> list[Path]:
    """The file itself, or the files of a folder or a glob in natural order."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"path={path!r} is not the name of a file, a folder or a glob.")
    root = Path(path).expanduser()
    if root.is_file():
        return [root]
    if root.is_dir():
        files = data_files(root)
        suffixes = sorted({f.suffix.lower() for f in files if not f.suffix[1:].isdigit()})
        if len(suffixes) > 1:
            cause = f"{root} mixes {', '.join(s or 'unmarked' for s in suffixes)} files."
            raise InputError(f"{cause} Choose with a glob: path='{root}/*{suffixes[-1]}'.")
        if any((root / name).exists() for name in (".zarray", ".zgroup", "zarr.json")):
            raise InputError(f"{root} is a Zarr store: that format is not read. Save it as npy.")
        if not files:
            raise InputError(f"The folder {root} holds no data files.")
    elif not (files := [*filter(Path.is_file, map(Path, glob.glob(str(root), recursive=True)))]):
        raise InputError(f"No file matches {root.absolute()}. Check path=...")
    return sorted(files, key=natural_key)


def existing(*paths: Path) -> Path | None:
    """The first that is there, perhaps compressed."""
    options = (Path(f"{path}{end}") for path in paths for end in ("", ".gz", ".xz", ".bz2"))
    return next((each for each in options if each.is_file() and each.stat().st_size), None)


def fingerprint(files: Sequence[Path]) -> str:
    """A hash of the files' contents, in order."""
    digest = hashlib.sha256()
    for file in files:
        with reading(file), file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Report a library's failure to read a file as bad input."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Malformed as error:
        raise InputError(f"{path} {error}") from error
    except PermissionError as error:
        raise InputError(f"There is no permission to read {path}.") from error
    except EOFError as error:
        raise _CutShort(f"{path} is cut short, or corrupt: it ends too soon.") from error
    # The libraries share no error type, and a damaged file reaches nearly all of them.
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:160]
        # A lock, or a full table of open files, is no fault in the file.
        outside = getattr(error, "errno", None) in _SYSTEM
        cause = "" if outside else "; it may be cut or corrupt"
        raise InputError(f"{path} cannot be read{cause} ({reason}).") from error


@contextmanager
def only_the_limit() -> Iterator[None]:
    """For a look at a header. Any other fault is reported when the file is read."""
    try:
        yield
    except TooLarge:
        raise
    except InputError:
        pass


def _opener(path: Path) -> Callable[..., Any]:
    with path.open("rb") as stream:
        start = stream.read(8)
    return next((f for magic, f in _COMPRESSORS.items() if start.startswith(magic)), open)


def is_compressed(path: Path) -> bool:
    return _opener(path) is not open


def open_bytes(path: Path) -> io.BufferedReader:
    """Open a file, through gzip, bzip2 or xz if it is compressed."""
    return _opener(path)(path, "rb")


def first_bytes(path: Path) -> bytes:
    """The start of a file, or as much of it as there is before a cut."""
    start = b""
    with reading(path), open_bytes(path) as stream, suppress(EOFError):
        while len(start) < 1 << 16 and (chunk := stream.read1(4096)):
            start += chunk
    return start


def text_encoding(start: bytes) -> str | None:
    """The encoding of a text file from its first bytes, or None if it is binary."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    encoding = "utf-8-sig"
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4:
            return None
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"
    text = start.decode(encoding, errors="replace")
    return None if re.search(r"[\x00-\x08\x0e-\x19]", text) else encoding


def open_text(path: Path) -> IO[str]:
    """Open a text file whatever its encoding and line ends."""
    encoding = text_encoding(first_bytes(path)) or "utf-8"
    return io.TextIOWrapper(open_bytes(path), encoding, errors="replace")


def read_all(path: Path) -> str:
    with open_text(path) as stream:
        return stream.read()


def lines_of(path: Path) -> Iterator[str]:
    """Those that are not blank. They are chained, since to yield each would slow a long file."""

    def opened() -> Iterator[IO[str]]:
        with open_text(path) as stream:
            yield stream

    return filterfalse(str.isspace, chain.from_iterable(opened()))


def sound_lines(path: Path) -> Iterator[str]:
    """All, for a reader that passes over some, and so would not notice zeros or random bytes."""
    with open_text(path) as stream:
        for line in stream:
            if _CONTROL.search(line) and not re.match(r"\s*(SYSTEM|POSCAR) ", line):
                raise Damaged
            yield line

"""Finding files, telling their formats apart, and opening them."""

import bz2
import codecs
import glob
import gzip
import hashlib
import io
import lzma
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from mice.errors import InputError

PathLike = str | os.PathLike[str]

_COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PK\x05\x06": "npz",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "mat73",
    b"MATLAB 5": "mat",
    b"\x89PNG": "image",
    b"II*\x00": "tiff",
    b"MM\x00*": "tiff",
    b"II+\x00": "tiff",
    b"MM\x00+": "tiff",
    b"\xdf\x65\xdf\x65": "gsd",
}
_SUFFIXES = {
    "npy": (".npy",),
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5"),
    "mat": (".mat",),
    "image": (".png", ".bmp", ".gif", ".pbm", ".pgm"),
    "tiff": (".tif", ".tiff"),
    "gsd": (".gsd",),
    "raw": (".bin", ".raw", ".bits"),
}
_PICKLES = (".pkl", ".pickle", ".pt", ".pth", ".joblib")
_UNREAD = {
    (".xlsx", ".xls", ".ods"): "is a spreadsheet. Save it as CSV.",
    (".jpg", ".jpeg"): "is a JPEG, whose compression alters the sites. Export PNG or TIFF.",
    (".zip", ".tar", ".tgz"): "is an archive. Unpack it and give the folder.",
    (".parquet", ".feather", ".json"): "is in a format that is not read. Save it as npy or CSV.",
}
_CLUTTER = re.compile(r"^(\.|readme|licen[cs]e|thumbs\.db|desktop\.ini)|(\.md|\.py|~)$", re.I)


def natural_key(name: object) -> list[Any]:
    """A sort key under which frame_2 comes before frame_10."""
    parts = re.split(r"([0-9]+)", str(name))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def find_files(path: PathLike) -> list[Path]:
    """The file itself, or the files of a folder or a glob in natural order."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"path={path!r} is not the name of a file, a folder or a glob.")
    root = Path(path).expanduser()
    if root.is_file():
        return [root]
    if root.is_dir():
        files = [f for f in root.iterdir() if f.is_file() and not _CLUTTER.search(f.name)]
        suffixes = sorted({f.suffix.lower() for f in files if not f.suffix[1:].isdigit()})
        if len(suffixes) > 1:
            raise InputError(
                f"{root} mixes {', '.join(s or 'unmarked' for s in suffixes)} files. "
                f"Choose with a glob, such as path='{root}/*{suffixes[-1]}'."
            )
        if not files:
            raise InputError(f"The folder {root} holds no data files.")
    else:
        files = [f for f in map(Path, glob.glob(str(root), recursive=True)) if f.is_file()]
        if not files:
            raise InputError(f"No file matches {root.absolute()}. Check path=...")
    return sorted(files, key=natural_key)


def fingerprint(files: Sequence[Path]) -> str:
    """A hash of the files' contents, in order."""
    digest = hashlib.sha256()
    for file in files:
        with reading(file), file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a library's failure to read a file as bad input."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except PermissionError as error:
        raise InputError(f"There is no permission to read {path}.") from error
    # The libraries share no error type, and a damaged file reaches nearly all of them.
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:160]
        raise InputError(f"{path} cannot be read; it may be cut or corrupt ({reason}).") from error


def _opener(path: Path) -> Callable[..., Any]:
    with path.open("rb") as stream:
        start = stream.read(8)
    return next((f for magic, f in _COMPRESSORS.items() if start.startswith(magic)), open)


def is_compressed(path: Path) -> bool:
    return _opener(path) is not open


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, through gzip, bzip2 or xz if it is compressed."""
    return _opener(path)(path, "rb")


def _encoding(start: bytes) -> str | None:
    """The encoding of a text file from its first bytes, or None if it is binary."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    encoding = "utf-8-sig"
    if b"\0" in start:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"
    text = start.decode(encoding, errors="replace")
    return None if re.search(r"[\x00-\x08\x0e-\x19]", text) else encoding


def open_text(path: Path) -> IO[str]:
    """Open a text file whatever its encoding and line ends."""
    with open_bytes(path) as stream:
        encoding = _encoding(stream.read(1 << 16))
    return io.TextIOWrapper(open_bytes(path), encoding or "utf-8", errors="replace")


def pickle_error(what: object) -> InputError:
    return InputError(
        f"{what} is a pickle, which can run code when loaded. If you trust it, load it in "
        "Python and write np.save('snapshots.npy', np.stack(snapshots))."
    )


def file_format(path: Path) -> str:
    """The format of a file, by its signature and failing that by its suffix."""
    with reading(path), open_bytes(path) as stream:
        start = stream.read(1 << 16)
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    if not start:
        raise InputError(f"{path} is empty.")
    if suffix in _PICKLES or (suffix not in _SUFFIXES["raw"] and re.match(b"\x80[\2-\5]", start)):
        raise pickle_error(path)
    for suffixes, advice in _UNREAD.items():
        if suffix in suffixes:
            raise InputError(f"{path} {advice}")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer. Fetch the data with `git lfs pull`.")
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    is_text = _encoding(start) is not None
    if suffix == ".mat" and is_text:  # Octave and `save -ascii` write text under this suffix.
        return "text"
    named = next((name for name, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    return named or ("text" if is_text else "binary")

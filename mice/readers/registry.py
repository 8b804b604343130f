"""The formats that are read, and how a file's is told."""

import re
from importlib import import_module
from pathlib import Path

from mice.errors import InputError
from mice.readers.format import Format, LatticeRequest, Request
from mice.readers.formats.raw import RAW
from mice.readers.formats.text import TEXT
from mice.readers.formats.unread import UNREAD
from mice.readers.paths import first_bytes, is_compressed, text_encoding

_MODULES = """
    deepmd npy matlab hdf5 netcdf images hoomd atoms lammps ovf charmm pdb gromacs vasp dlpoly
    espresso cp2k ipi xyz
"""
_DECLARED = (vars(import_module(f"mice.readers.formats.{name}")) for name in _MODULES.split())
FORMATS = [each for module in _DECLARED for each in module.values() if isinstance(each, Format)]
FORMATS = [*sorted(FORMATS, key=lambda each: isinstance(each.signature, str)), TEXT, RAW]
"""The first whose signature is found reads a file, and those of binary files are sought first."""

_LACKS = {"key": "has no named arrays", "columns": "is no plain table", "header": "is no raw file"}


def register_format(kind: Format) -> None:
    """Have files of this format read. It is tried before those that are built in."""
    FORMATS.insert(0, kind)


def file_format(path: Path, request: Request | LatticeRequest | None = None) -> Format:
    """By a file's signature, and failing that by its suffix. Settings must be of use to it."""
    if not (start := first_bytes(path)):
        raise InputError(f"{path} is empty.")
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    encoding = text_encoding(start)
    # An OVF file may go on in binary, and a dump whose run crashed in zeros.
    words = re.sub(r"\r\n?", "\n", start.decode(encoding or "latin-1", errors="replace"))

    def signed(signature: bytes | str | None) -> bool:
        if isinstance(signature, bytes):
            return bool(re.match(signature, start, re.S))
        return bool(signature and re.search(signature, words))

    known = [each for each in FORMATS if isinstance(request, Request) or not each.weak]
    known = [each for each in known if re.search(each.filename, path.absolute().as_posix())]
    named = [each for each in known if suffix in each.suffixes.split()]
    for what, suffixes, signature in UNREAD:
        claimed = RAW in named and "pickle" in what
        if (suffix in suffixes.split() and not named) or (signed(signature) and not claimed):
            raise InputError(f"{path} is {what}")
    if encoding:  # Octave writes text under .mat, for one.
        named = [each for each in named if not isinstance(each.signature, bytes)] + [TEXT]
    kind = next((each for each in known if signed(each.signature)), [*named, RAW][0])
    if isinstance(kind.signature, bytes) and not kind.streamed and is_compressed(path):
        raise InputError(f"{path} must be decompressed before it can be read.")
    for setting, lack in _LACKS.items():
        if getattr(request, setting, None) is not None and setting not in kind.settings:
            raise InputError(f"{path} {lack}. Leave out {setting}=...")
    return kind

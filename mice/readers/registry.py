"""The formats that are read, and how a file's is told."""

import re
from pathlib import Path

from mice.errors import InputError
from mice.readers.format import Format, LatticeRequest, Request
from mice.readers.formats import (
    atoms,
    charmm,
    gromacs,
    hdf5,
    hoomd,
    images,
    lammps,
    matlab,
    netcdf,
    npy,
    ovf,
    pdb,
    raw,
    text,
    vasp,
    xyz,
)
from mice.readers.formats.unread import UNREAD
from mice.readers.paths import first_bytes, text_encoding

FORMATS: list[Format] = [
    *(npy.NPY, npy.NPZ, matlab.MAT73, matlab.MAT, hdf5.HDF5, netcdf.AMBER, netcdf.NETCDF),
    *(images.PNG, images.BITMAP, images.TIFF, hoomd.GSD, atoms.TRAJ, gromacs.XTC, gromacs.TRR),
    *(charmm.DCD, gromacs.TPR, lammps.DUMP, ovf.OVF, charmm.PSF, lammps.DATA, pdb.PDB),
    *(gromacs.GRO, vasp.POSCAR, xyz.XYZ, text.TEXT, raw.RAW),
]
"""The first whose signature is found reads a file."""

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
    named = [each for each in known if suffix in each.suffixes.split()]
    for what, suffixes, signature in UNREAD:
        claimed = raw.RAW in named and "pickle" in what
        if (suffix in suffixes.split() and not named) or (signed(signature) and not claimed):
            raise InputError(f"{path} is {what}")
    if encoding:  # Octave writes text under .mat, for one.
        named = [each for each in named if not isinstance(each.signature, bytes)] + [text.TEXT]
    kind = next((each for each in known if signed(each.signature)), [*named, raw.RAW][0])
    for setting, lack in _LACKS.items():
        if getattr(request, setting, None) is not None and setting not in kind.settings:
            raise InputError(f"{path} {lack}. Leave out {setting}=...")
    return kind

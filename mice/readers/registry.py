"""The formats that are read, those that are known and refused, and how a file's is told."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mice.errors import InputError
from mice.readers.format import BY_ASE, PICKLE, Format, LatticeRequest, Request
from mice.readers.formats.raw import RAW
from mice.readers.formats.text import TEXT
from mice.readers.paths import first_bytes, is_compressed, text_encoding

_MODULES = """
    deepmd npy hdf5 netcdf images lammps ovf library gromacs vasp dlpoly espresso split_xyz xyz
"""
_DECLARED = (vars(import_module(f"mice.readers.formats.{name}")) for name in _MODULES.split())
FORMATS = [each for module in _DECLARED for each in module.values() if isinstance(each, Format)]
FORMATS = [*sorted(FORMATS, key=lambda each: isinstance(each.signature, str)), TEXT, RAW]
"""The first whose signature is found reads a file, and those of binary files are sought first."""

_TINKER = rb"\s*\d+[^\n.]*\n([-.\d \r]+\n)? *1 +[A-Z]\S*( +\S+\.\d+){3} +\d+\s"
_ARRAY, _IMAGE = "Save it as npy, HDF5 or CSV.", "Export PNG or TIFF."
_KNOWN = (  # Formats that are not read: what each is, the remedy, its suffixes, and its signature.
    ("a spreadsheet", "Save it as CSV.", ".xlsx .xls .ods", None),
    ("a JPEG, whose compression alters the sites", _IMAGE, ".jpg .jpeg", rb"\xff\xd8\xff..\x10JF"),
    ("a video", _IMAGE, ".mp4 .avi .mov .mkv .webm", None),
    ("a microscope's own file", _IMAGE, ".nd2 .czi .lif .oib .dm3 .dm4 .mrc .sxm .gwy .ibw", None),
    ("an archive", "Unpack it first.", ".zip .tar .tgz .7z .rar", rb".{257}ustar"),
    ("compressed with zstd or lz4", "Unpack it first.", ".zst .lz4", rb"\x28\xb5\x2f\xfd"),
    ("a Git LFS pointer", "Fetch the data with `git lfs pull`.", "", rb"version https://git-lfs"),
    ("a web page", "Download the raw file.", "", rb"(?i)\s*<(!doctype html|html)"),
    ("JSON", _ARRAY, ".json", None),
    ("a Parquet or Arrow table", _ARRAY, ".parquet .feather .arrow", rb"PAR1\x15|ARROW1"),
    ("R's own file", _ARRAY, ".rds .rdata .rda", None),
    ("Octave's own binary file", "Write it with `save -v7`.", "", rb"Octave-1-"),
    ("an SQLite database", _ARRAY, "", rb"SQLite format"),
    ("a safetensors file", _ARRAY, ".safetensors", None),
    ("a FITS image", _ARRAY, "", rb"SIMPLE  ="),
    ("a VTK file", _ARRAY, ".vti .vtu .vtr .vts", rb"# vtk DataFile"),
    ("HDF4 or CDF-5", "Convert it with `nccopy -k nc4`.", "", rb"\x0e\x03\x13\x01|CDF\x05"),
    ("a binary LAMMPS dump", "Convert it with LAMMPS's binary2txt.", "", rb".{8}DUMP(ATOM|CUST)"),
    ("a LAMMPS restart file", "Write a text dump from it.", "", rb"LammpS RestartT"),
    ("a GROMACS TNG or checkpoint file", "Convert it with `gmx trjconv`.", ".tng .cpt", None),
    ("an Amber text or restart file", BY_ASE, ".mdcrd .inpcrd .rst7 .ncrst", None),
    ("an Amber topology", "Give a PDB file in its place.", ".prmtop .parm7", rb"%VERSION"),
    ("a CIF, MOL2, SDF or XSF structure", BY_ASE, ".cif .mmcif .mol2 .sdf .xsf .axsf", None),
    ("an AtomEye CFG file", BY_ASE, "", rb"Number of particles ="),
    ("Tinker's", BY_ASE, ".txyz .arc", _TINKER),
    ("ABACUS's", BY_ASE, "", rb"\s*MDSTEP:"),
    ("PWmat's", BY_ASE, "", rb"\s*\d+ +atoms, *Iteration"),
    ("XML", "Save it as GSD, XYZ or npy.", "", rb"\s*<\?xml(?!.*<modeling>)"),
)
_UNREAD: list[tuple[Any, ...]] = [(PICKLE, ".pkl .pickle .pt .pth .joblib", rb"\x80[\x02-\x05]")]
_UNREAD += [(f"{what}: that format is not read. {do}", *rest) for what, do, *rest in _KNOWN]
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
    for what, suffixes, signature in _UNREAD:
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

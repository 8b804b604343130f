"""Telling a file's format, including those that are known and not read."""

import re
from pathlib import Path

from mice.errors import InputError
from mice.readers.paths import first_bytes, text_encoding

CONTAINERS = ("npy", "npz", "hdf5", "mat", "mat73", "netcdf")
TRAJECTORIES = ("dump", "gsd", "traj", "vasp", "GRO", "PDB", "XTC", "TRR", "DCD", "Amber NetCDF")
"""The formats that hold only particles. Those in capitals have their names from chemfiles."""
TOPOLOGIES = ("PSF", "TPR", "LAMMPS Data")

_BINARY = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK(\x03\x04|\x05\x06)",
    "mat73": rb"MATLAB 7\.3",
    "mat": rb"MATLAB 5",
    "hdf5": rb"(.{512}|.{1024}|.{2048})?\x89HDF",
    "Amber NetCDF": rb"CDF[\x01\x02].*Conventions.{9}AMBER\0",
    "netcdf": rb"CDF[\x01\x02]",
    "image": rb"\x89PNG",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "gsd": rb"\xdf\x65\xdf\x65",
    "traj": rb"(- of Ulm|AFFormat)ASE-Traj",
    "XTC": rb"\0\0\x07\xcb(.{4}).{44}\1",
    "TRR": rb"\0\0\x07\xc9.{8}GMX_trn",
    "DCD": rb"(.{4}|.{8})CORD",
    "TPR": rb"\0\0\0.\0\0\0.VERSION",
}
_TEXT = {
    "dump": r"(?i)\A\s*ITEM:",
    "ovf": r"(?i)\A\s*#\s*OOMMF",
    "PSF": r"\A\s*PSF\b",
    "LAMMPS Data": r"(?m)^ *\S+ +\S+ +xlo xhi",
    "PDB": r"(?im)^(CRYST1 |(ATOM  |HETATM).{24}[ \d-]{4}\.)",
    "GRO": r"(?m)^ *\d+\s*\n[ \d]{4}\d[a-zA-Z].{9}[ \d]{4}\d[ \d-]{4}\.",
    "vasp": r"(?im)^[ \t]*\d[ \t\d]*\n\s*(sel.*\n\s*)?(direct|cartesian)\b",
}
_SUFFIXES = {
    "npy": ".npy",
    "npz": ".npz",
    "hdf5": ".h5 .hdf5",
    "mat": ".mat",
    "image": ".png .bmp .gif .pbm .pgm",
    "tiff": ".tif .tiff",
    "gsd": ".gsd",
    "GRO": ".gro",
    "PDB": ".pdb",
    "XTC": ".xtc",
    "TRR": ".trr",
    "DCD": ".dcd",
    "raw": ".bin .raw .bits",
}
_PICKLES = (".pkl", ".pickle", ".pt", ".pth", ".joblib")
_ARRAY, _IMAGE = "Save it as npy, HDF5 or CSV.", "Export PNG or TIFF."
_FRAMES = "Convert it to extended XYZ, as with `ase convert`, or to XTC."
_UNREAD = (  # What it is, the remedy, its suffixes, and its signature.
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
    (
        "HDF4 or NetCDF's CDF-5",
        "Convert it with `nccopy -k nc4`.",
        "",
        rb"\x0e\x03\x13\x01|CDF\x05",
    ),
    ("a binary LAMMPS dump", "Convert it with LAMMPS's binary2txt.", "", rb".{8}DUMP(ATOM|CUST)"),
    ("a LAMMPS restart file", "Write a text dump from it.", "", rb"LammpS RestartT"),
    ("a GROMACS TNG or checkpoint file", "Convert it with `gmx trjconv`.", ".tng .cpt", None),
    ("an Amber text or restart file", _FRAMES, ".mdcrd .inpcrd .rst7 .ncrst", None),
    ("an Amber topology", "Give a PDB file in its place.", ".prmtop .parm7", rb"%VERSION"),
    ("a CIF, MOL2, SDF or XSF structure", _FRAMES, ".cif .mmcif .mol2 .sdf .xsf .axsf", None),
    ("an AtomEye CFG file", _FRAMES, "", rb"Number of particles ="),
    ("VASP's OUTCAR", "Give the XDATCAR beside it.", "", rb" vasp\.\d"),
    ("XML", "Give VASP's XDATCAR, or save it as GSD, XYZ or npy.", "", rb"\s*<\?xml"),
)


def pickle_error(what: object) -> InputError:
    return InputError(
        f"{what} is a pickle, which can run code when loaded. If you trust it, load it in "
        "Python and write np.save('snapshots.npy', np.stack(snapshots))."
    )


def file_format(path: Path) -> str:
    """The format of a file, by its signature and failing that by its suffix."""
    start = first_bytes(path)
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    named = next((name for name, each in _SUFFIXES.items() if suffix in each.split()), None)
    if not start:
        raise InputError(f"{path} is empty.")
    if suffix in _PICKLES or (named != "raw" and re.match(b"\x80[\2-\5]", start)):
        raise pickle_error(path)
    for what, remedy, suffixes, signature in _UNREAD:
        if suffix in suffixes.split() or (signature and re.match(signature, start, re.S)):
            raise InputError(f"{path} is {what}: that format is not read. {remedy}")
    for name, signature in _BINARY.items():
        if re.match(signature, start, re.S):
            return name
    encoding = text_encoding(start)
    text = re.sub(r"\r\n?", "\n", start.decode(encoding or "latin-1", errors="replace"))
    # An OVF file may go on in binary, and a dump whose run crashed in zeros.
    for name, pattern in _TEXT.items():
        if (encoding or name in ("ovf", "dump")) and re.search(pattern, text):
            return name
    if encoding and named not in (
        "raw",
        "image",
        "GRO",
        "PDB",
    ):  # Octave writes text under .mat, for one.
        return "text"
    return named or "binary"

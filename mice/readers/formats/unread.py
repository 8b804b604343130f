"""The formats that are known and not read, each with its remedy."""

from typing import Any

_TINKER = rb"\s*\d+[^\n.]*\n([-.\d \r]+\n)? *1 +[A-Z]\S*( +\S+\.\d+){3} +\d+\s"
PICKLE = (
    "a pickle, which can run code when loaded. If you trust it, load it in Python and write "
    "np.save('snapshots.npy', np.stack(snapshots))."
)
_ARRAY, _IMAGE = "Save it as npy, HDF5 or CSV.", "Export PNG or TIFF."
BY_ASE = (
    "To hand over a format that is unknown here, read it with frames = ase.io.read(path, ':'), and "
    "pass them to mice.estimate_excess_entropy, or to ase.io.write('run.extxyz', frames)."
)
_KNOWN = (  # What it is, the remedy, its suffixes, and its signature.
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
UNREAD: list[tuple[Any, ...]] = [(PICKLE, ".pkl .pickle .pt .pth .joblib", rb"\x80[\x02-\x05]")]
UNREAD += [(f"{what}: that format is not read. {do}", *rest) for what, do, *rest in _KNOWN]

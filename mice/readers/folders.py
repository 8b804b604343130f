"""Which of the files that a simulation left in a folder are its trajectory."""

import re
from contextlib import suppress
from pathlib import Path

from mice.errors import InputError
from mice.readers.format import Format, Request
from mice.readers.paths import data_files, find_files, natural_key, reading
from mice.readers.registry import file_format

Chosen = tuple[list[Path], Path | None]
"""The files of positions in order, and the one that names the atoms."""

_NAMELESS = ("XTC", "TRR", "DCD", "Amber NetCDF")
_TOPOLOGIES = ("GRO", "PSF", "PDB", "LAMMPS data", "TPR")


def _formats(files: list[Path]) -> dict[Path, Format]:
    found = {}
    for file in files:
        with suppress(InputError):
            found[file] = file_format(file, Request(file))
    return found


def _series(path: Path) -> str:
    """What the files of one series have in common."""
    return re.sub(r"[\d._-]+", "", re.sub(r"\.(gz|bz2|xz)$", "", path.name))


def _show(files: list[Path], root: Path) -> str:
    names = [str(file.relative_to(root)) for file in files]
    return ", ".join(names) if len(names) < 6 else f"{names[0]} to {names[-1]}"


def _topology(request: Request) -> Path | None:
    try:
        return None if request.topology is None else find_files(request.topology)[0]
    except InputError as error:
        raise InputError(f"topology={request.topology} names no file.") from error


def _pick(root: Path, kinds: dict[Path, Format], request: Request) -> Chosen:
    best = max(kind.rank for kind in kinds.values())
    leaders = {_series(file): file for file, kind in reversed(kinds.items()) if kind.rank == best}
    if len(leaders) > 1:
        shown = _show(sorted(leaders.values())[:5], root)
        raise InputError(f"{root} holds several trajectories: {shown}. Choose one with path=...")
    ((series, leader),) = leaders.items()
    # A file that is empty or damaged stays in its series, so that it is reported.
    near = [*root.glob("set.*/coord.npy")] or data_files(root)
    files = sorted((file for file in near if _series(file) == series), key=natural_key)
    topology = _topology(request)
    if topology is None and kinds[leader].name in _NAMELESS:
        order = [f for name in _TOPOLOGIES for f, kind in kinds.items() if kind.name == name]
        topology = min(order, key=lambda file: file.stem != leader.stem, default=None)
    with reading(leader):
        beside = [*filter(None, (*kinds[leader].companions(leader, request), topology))]
    others = [file for file, kind in kinds.items() if kind.rank > 1 and file not in files]
    text = f"Read {_show(files, root)}"
    text += f", with {', '.join(file.name for file in beside)}" * bool(beside)
    text += f", and not {_show(others, root)}" * bool(others)
    request.findings.note("files", f"{text}. Override with path=...")
    return files, topology


def trajectory_files(request: Request) -> Chosen:
    if isinstance(request.path, str | Path) and (root := Path(request.path).expanduser()).is_dir():
        files = sorted(root.glob("set.*/coord.npy")) or data_files(root)
        kinds = _formats(files)
        plain = len({kind.name for kind in kinds.values()}) < 2 and len(kinds) == len(files)
        if any(kind.rank > 0 and (not plain or kind.filename) for kind in kinds.values()):
            return _pick(root, kinds, request)
    files = find_files(request.path)
    if len(files) > 1:
        kinds = _formats(files)
        others = [file for file, kind in kinds.items() if kind.rank < 0 or file.suffix == ".cell"]
        if others and len(others) < len(files):
            files = [file for file in files if file not in others]
            request.findings.note("files", f"Read no positions from {others[0].name} and its like.")
    return files, _topology(request)

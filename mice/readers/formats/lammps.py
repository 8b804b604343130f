"""LAMMPS text dumps. The usual libraries refuse those with no z column."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.formats.frames import Frame, read_block, rectangular
from mice.readers.paths import open_text

_STYLES = ("", "u", "s", "su")


def _bounds(lines: Iterator[str], header: list[str], what: str) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the side lengths."""
    rows = np.loadtxt([next(lines, "") for _ in range(3)], ndmin=2)
    if "abc" in header:
        return rows[:, 3], rectangular(rows[:, :3], what)
    cell = np.diag(rows[:, 1] - rows[:, 0])
    if rows.shape[1] > 2:
        cell[np.tril_indices(3, -1)] = rows[:, 2]
    return rows[:, 0], rectangular(cell, what)


def _coordinates(names: list[str], what: str) -> tuple[list[int], bool]:
    """The columns of x, y and perhaps z, and whether they are fractions of the box."""
    for style in _STYLES:
        if f"x{style}" in names and f"y{style}" in names:
            columns = [names.index(axis + style) for axis in "xyz" if axis + style in names]
            if len(columns) == 3 or not any(f"z{other}" in names for other in _STYLES):
                return columns, "s" in style
    raise InputError(
        f"{what} has the columns {' '.join(names)}, but needs x y, xu yu, xs ys or xsu ysu, "
        "with any z in the same style."
    )


def read_lammps(path: Path) -> Iterator[Frame]:
    count, bounds, periodic, index = None, None, None, 0
    unfinished = False
    with open_text(path) as stream:
        lines = (line for line in stream if line.strip())
        for line in lines:
            words = line.split()
            what = f"Frame {index} of {path}"
            unfinished = True
            if words[:2] == ["ITEM:", "NUMBER"]:
                count = int(next(lines, ""))
            elif words[:2] == ["ITEM:", "BOX"]:
                bounds = _bounds(lines, words, what)
                flags = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
                periodic = tuple(flag == "pp" for flag in flags) or None
            elif words[:2] == ["ITEM:", "ATOMS"]:
                if count is None or bounds is None:
                    raise InputError(f"{what} lacks its number of atoms or its box bounds.")
                names = words[2:]
                columns, scaled = _coordinates(names, what)
                kind = next((names.index(n) for n in ("type", "element") if n in names), None)
                positions, species = read_block(lines, count, columns, kind, what)
                origin, box = (each[: len(columns)] for each in bounds)
                yield Frame(
                    origin + positions * box if scaled else positions,
                    box,
                    origin,
                    species,
                    periodic,
                )
                count, index, unfinished = None, index + 1, False
            elif words[0] == "ITEM:":
                next(lines, "")
            else:
                raise InputError(f"{path} has more rows than it declares, before frame {index}.")
    if unfinished:
        raise InputError(f"Frame {index} of {path} is cut short. Remove that frame.")

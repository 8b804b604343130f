"""Tables with a row for each particle: which columns are its coordinates, frame and type."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Arrays, Request
from mice.readers.frames.cells import given_sides
from mice.readers.spellings import ColumnNames
from mice.readers.tables.table import Table
from mice.readers.tokens import as_numbers
from mice.readers.units import metres

_MEANINGS = {  # Of several columns with one meaning, that with the earliest spelling is taken.
    **{a: f"{a} (pos|position|coord|centroid|center|r)_?{a} {a}_?(pos|u|m|c)" for a in "xyz"},
    "frame": r"frames? frame_?(id|index|no|number) (time_?)?step t time position_t slice snapshot",
    "species": r"species types? (atom|particle)_?type type_?id element symbol kind",
    "ids": r"particle track_?(id)? trajectory (particle|atom)_?id id",
    "molecules": r"mol mol(ecule)?_?id molecule",
    "radii": "radius radii diameter",
    "orientations": "orientation angle theta phi quatw",
    **{f"f{a}": f"f_?{a} force_?{a}" for a in "xyz"},
}
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|_(nm|um|µm|px)$")


def _meanings(names: Sequence[str]) -> dict[str, int]:
    bare = [re.sub(r"[ .-]", "_", _UNIT.sub("", name.strip().lower())) for name in names]
    found = {
        key: [j for each in spellings.split() for j, n in enumerate(bare) if re.fullmatch(each, n)]
        for key, spellings in _MEANINGS.items()
    }
    return {key: columns[0] for key, columns in found.items() if columns}


def has_counter(rows: np.ndarray) -> bool:
    """Whether one column of an array is whole numbers, as a frame or a type is, among reals."""
    whole = (rows == np.rint(rows)).all(0)
    return len(rows) >= 16 and whole.sum() == 1 and bool(np.ptp(rows[:, whole]) > 0)


def _guess(columns: list[np.ndarray], sides: np.ndarray | None, source: str) -> list[str]:
    """Names for a table that has none, where its values leave no doubt."""
    names, doubt = [], False
    axes = ["x", "y", "z"][: 3 if sides is None or len(sides) == 1 else len(sides)]
    reach = None
    for values in columns:
        numbers, distinct = as_numbers(values), len(np.unique(values))
        span = np.ptp(numbers) / (1 if sides is None else sides[-len(axes) % len(sides)])
        if np.isnan(numbers).all():
            names.append("type")
        elif distinct == 1:
            names.append("_")
        elif (numbers == np.rint(numbers)).all() or distinct <= len(values) / 16:
            names.append("id" if distinct == len(values) else "type")
            if distinct < len(values):
                doubt = True
                if (np.diff(numbers) >= 0).all() and distinct > 2:
                    names[-1] = "frame"
        elif axes and 0.8 < span / (reach := reach or span) < 1.25:
            names.append(axes.pop(0))
        else:  # A radius is small beside the box, but an angle or a velocity need not be.
            doubt |= "y" not in names or span > (0.1 if axes else 0.3) * (reach or 0)
            doubt |= bool(axes) and (sides is None or len(sides) == 3)
            names.append("_")
    if doubt or "y" not in names or names.count("type") > 1:
        raise InputError(
            f"The {len(names)} columns of {source} have no names, and their values do not say "
            "which is which. Name them from x, y, z, frame, type, id and _, such as "
            f"columns='{' '.join(names[:12]) if 'y' in names else 'x y'}'."
        )
    return names


def _given(columns: ColumnNames, width: int) -> list[str]:
    spelt = columns if isinstance(columns, str) else " ".join(map(str, np.ravel(columns)))
    names = spelt.replace(",", " ").split()
    if len(names) > width or not {"x", "y"} <= _meanings(names).keys():
        raise InputError(
            f"columns={columns} must name the table's {width} columns in order, from x, y, z, "
            "frame, type, id, mol and _, such as columns='frame x y'."
        )
    return names


def table_frames(table: Table, request: Request, beside: Arrays) -> Iterator[Frame]:
    """The frames that a frame column, or else blank lines, divide the rows into.

    `beside` holds further columns, by meaning.
    """
    if table.width > 256:
        raise InputError(f"{table.source} has {table.width} columns. Give a row to each particle.")
    note, breaks = request.findings.note, table.breaks
    values = [table.take(range(j, j + 1))[:, 0] for j in range(table.width)]
    names = ["", *table.names] if len(table.names) == table.width - 1 else table.names
    if request.columns is not None:
        names = _given(request.columns, table.width)
    elif len(names) != table.width or not {"x", "y"} <= _meanings(names).keys():
        first = min((row for row in breaks if row), default=None)
        names = _guess([each[:first] for each in values], given_sides(request.box), table.source)
        note("columns", f"Read the columns as {' '.join(names)}. Override with columns=...")
    at = _meanings(names)
    positions = np.stack([as_numbers(values[at[axis]]) for axis in "xyz" if axis in at], axis=1)
    arrays = {key: values[j] for key, j in at.items() if key not in "xyz"} | beside
    forces = [as_numbers(arrays.pop(key)) for key in ("fx", "fy", "fz") if key in arrays]
    if len(forces) >= positions.shape[1]:
        arrays["forces"] = np.stack(forces[: positions.shape[1]], axis=1)
    if "radii" in arrays:
        arrays["radii"] = np.nan_to_num(as_numbers(arrays["radii"]))
    blocks = np.searchsorted(sorted(breaks), np.arange(len(table)), side="right")
    counted, times = "frame" in arrays, as_numbers(arrays.pop("frame", blocks))
    if (gaps := ~np.isfinite(np.c_[positions, times]).all(1)).any():
        row = np.argmax(gaps) + 1
        raise InputError(f"{table.source}: data row {row} lacks a coordinate or frame. Repair it.")
    for key in arrays.keys() & {"ids", "molecules"}:
        if not np.isfinite(as_numbers(arrays[key])).all():
            arrays[key] = np.unique(arrays[key], return_inverse=True)[1]
    spelt = _UNIT.search(names[at["x"]])
    unit = metres(spelt[1] or spelt[2] or "") if spelt else None
    whole = Frame(positions, arrays=arrays, length_unit=unit)
    order = np.argsort(times, kind="stable")
    frames = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
    ids = arrays["ids"][frames[0]] if "ids" in arrays else frames[0]
    if not counted and len(np.unique(ids)) < len(ids):
        raise InputError(
            f"The particles of {table.source} recur, but no column is known to count the frames. "
            "Name the columns in order, such as columns='frame id x y'."
        )
    *earlier, last = map(len, frames)
    if len(earlier) > 1 and last < min(earlier) == max(earlier):
        note("cut", f"Dropped the last frame, which is cut short: {last} rows of {earlier[0]}.")
        frames.pop()
    return map(whole.take, frames)

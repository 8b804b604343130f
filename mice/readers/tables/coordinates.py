"""Tables with a row for each particle: which columns are its coordinates, frame and type."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import Arrays, Request
from mice.readers.frames.cells import given_sides
from mice.readers.frames.species import MEANINGS, columns_of
from mice.readers.spellings import as_numbers
from mice.readers.tables.table import Table
from mice.readers.units import metres

_MEANINGS = {
    **{a: f"{a} (pos|position|coord|centroid|center|r)_?{a} {a}_?(pos|u|m|c)" for a in "xyz"},
    "frame": r"frames? frame_?(id|index|no|number) (time_?)?step t time position_t slice snapshot",
    **{key: each for key, each in MEANINGS.items() if key != "masses"},  # Trackers mean brightness.
    "species": f"{MEANINGS['species']} kind",
    "ids": "particle track_?(id)? trajectory (particle|atom)_?id id",
    **{f"f{a}": f"f_?{a} force_?{a}" for a in "xyz"},
}
_NAMES = "x, y, z, frame, type, id, mol and _"
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|_(nm|um|µm|px)$")


def _meanings(names: Sequence[str]) -> dict[str, int]:
    bare = [re.sub(r"[ .-]", "_", _UNIT.sub("", name.strip().lower())) for name in names]
    return columns_of(bare, _MEANINGS)


def _guess(columns: list[np.ndarray], sides: np.ndarray | None, source: str) -> list[str]:
    """Names for a table that has none, where its values leave no doubt."""
    names, doubt, reach = [], False, None
    axes = ["x", "y", "z"][: 3 if sides is None or len(sides) == 1 else len(sides)]
    for values in columns:
        numbers, distinct = as_numbers(values), len(np.unique(values))
        span = np.ptp(numbers) / (1 if sides is None else sides[-len(axes) % len(sides)])
        if np.isnan(numbers).all():
            names.append("type")
        elif distinct == 1:
            names.append("_")
        elif (numbers == np.rint(numbers)).all() or distinct <= len(values) / 16:
            recurs, counts = distinct < len(values), (np.diff(numbers) >= 0).all() and distinct > 2
            names.append("id" if not recurs else "frame" if counts else "type")
            doubt |= recurs
        elif axes and 0.8 < span / (reach := reach or span) < 1.25:
            names.append(axes.pop(0))
        else:  # A radius is small beside the box, but an angle or a velocity need not be.
            doubt |= "y" not in names or span > (0.1 if axes else 0.3) * (reach or 0)
            doubt |= bool(axes) and (sides is None or len(sides) == 3)
            names.append("_")
    if doubt or "y" not in names or names.count("type") > 1:
        cause = f"The {len(names)} columns of {source} have no names, and their meaning is unclear."
        example = " ".join(names[:12]) if "y" in names else "x y"
        raise InputError(f"{cause} Name them from {_NAMES}, such as columns='{example}'.")
    return names


def table_frames(table: Table, request: Request, beside: Arrays) -> Iterator[Frame]:
    """Divided by a frame column, or else by blank lines. `beside` holds further columns."""
    if table.width > 256:
        raise InputError(f"{table.source} has {table.width} columns. Give a row to each particle.")
    note, breaks = request.findings.note, table.breaks
    values = [table.take(range(j, j + 1))[:, 0] for j in range(table.width)]
    names = ["", *table.names] if len(table.names) == table.width - 1 else table.names
    if request.columns is not None:
        names = " ".join(map(str, np.ravel(request.columns))).replace(",", " ").split()
        if len(names) > table.width or not {"x", "y"} <= _meanings(names).keys():
            wanted = f"the table's {table.width} columns in order, from {_NAMES}"
            raise InputError(f"columns={request.columns} must name {wanted}, as 'frame x y' does.")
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
    unit = metres(found[1] or found[2] or "") if (found := _UNIT.search(names[at["x"]])) else None
    whole = Frame(positions, arrays=arrays, length_unit=unit)
    order = np.argsort(times, kind="stable")
    frames = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
    ids = arrays["ids"][frames[0]] if "ids" in arrays else frames[0]
    if not counted and len(np.unique(ids)) < len(ids):
        cause = f"The particles of {table.source} recur, but no column is known to count frames."
        raise InputError(f"{cause} Name the columns in order: columns='frame id x y'.")
    *earlier, last = map(len, frames)
    if len(earlier) > 1 and last < min(earlier) == max(earlier):
        note("cut", f"Dropped the last frame, which is cut short: {last} rows of {earlier[0]}.")
        frames.pop()
    return map(whole.take, frames)

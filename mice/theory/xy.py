"""The entropy of the square-lattice XY model, which has no closed form."""

import csv
import math
from importlib.resources import files
from typing import NamedTuple


class XYPoint(NamedTuple):
    """A row of the table. Entropy and energy are per site; the energy includes the field term."""

    field: float
    temperature: float
    entropy: float
    energy: float


def xy_table() -> list[XYPoint]:
    """The infinite lattice, by corner transfer matrix renormalisation at bond dimension 24 to 32.

    The entropy is differential, in radians, so it tends to ln 2π at high temperature.
    The numbers are good to about 3e-4.
    """
    lines = files("mice.theory").joinpath("xy.csv").read_text(encoding="utf-8").splitlines()
    return [XYPoint(*(float(row[key]) for key in XYPoint._fields)) for row in csv.DictReader(lines)]


def xy_entropy(temperature: float, field: float = 0.0) -> float | None:
    """The entropy per site from `xy_table`, or None where it has no row.

    Example:
        >>> xy_entropy(0.9, field=0.1)
        0.9305
    """
    for point in xy_table():
        if math.isclose(point.temperature, temperature) and math.isclose(point.field, abs(field)):
            return point.entropy
    return None

"""What theory says of a stored run's system, where it says anything."""

from collections.abc import Sequence

import numpy as np

from mice import theory
from mice.report.collect import Row


def model(row: Row) -> str | None:
    """The built-in system's class, whatever its config is called."""
    home, _, name = str(row.settings["system._target_"]).rpartition(".")
    return name if home == "mice.systems" else None


def exact_thermodynamics(row: Row, temperatures: Sequence[float] | np.ndarray) -> np.ndarray | None:
    """Rows of entropy, energy and heat capacity at the given temperatures."""
    if row.value("field") or model(row) not in ("Ising", "Triangular"):
        return None
    if model(row) == "Ising":
        return np.array([theory.kaufman(t, row.value("size")) for t in temperatures]).T
    return np.array([theory.wannier(t) for t in temperatures]).T


def high_temperature_law(row: Row, seam: int, temperatures: np.ndarray) -> np.ndarray | None:
    """M across a seam of so many sites. A triangular seam cuts 2n − 1 bonds."""
    name = model(row)
    if name not in ("Ising", "Triangular", "XY"):
        return None
    law = (
        theory.xy_high_temperature_information
        if name == "XY"
        else theory.ising_high_temperature_information
    )
    return np.array([law(2 * seam - 1 if name == "Triangular" else seam, t) for t in temperatures])

"""One frame of particles, from the file to the dynamics, with whatever is stored beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import reduce
from typing import Any, Self

import numpy as np


class Transform(Enum):
    """What a linear map of space, x → x A, does to an array."""

    SCALAR = "stays as it is"
    POSITION = "v → v A"
    GRADIENT = "g → g A⁻ᵀ, so that g·dx stays as it is"


PER_ATOM: dict[str, Transform] = {
    "species": Transform.SCALAR,
    "ids": Transform.SCALAR,
    "molecules": Transform.SCALAR,
    "forces": Transform.GRADIENT,
}
"""The arrays that are carried from a source to an estimator. A new one needs only a line here."""

PER_FRAME = ("energies",)  # The numbers that are carried likewise.


@dataclass(frozen=True, eq=False)
class Frame:
    """Positions (particles, dim), and whatever else is known of them.

    Attributes:
        cell: With a vector in each row, from the corner `origin`. A file may give none.
        periodic: A flag for each axis. A file may give none.
        arrays: Each has a row for each particle. One that `PER_ATOM` does not list is a scalar
            that only the readers use, such as the atoms' names.
        values: Those of `PER_FRAME`.
        length_unit, energy_unit: In metres and joules, where the file says.
    """

    positions: np.ndarray
    cell: np.ndarray | Any = None
    origin: np.ndarray | None = None
    periodic: np.ndarray | Any = None
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    length_unit: float | None = None
    energy_unit: float | None = None

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def species(self) -> np.ndarray:
        return self.arrays["species"]

    @property
    def fractions(self) -> np.ndarray:
        return self.positions @ np.linalg.inv(self.cell)

    @property
    def widths(self) -> np.ndarray:
        """The distances between opposite faces."""
        return 1 / np.linalg.norm(np.linalg.inv(self.cell), axis=0)

    def nearest_image(self, vectors: np.ndarray) -> np.ndarray:
        """Of vectors (..., dim) that are short beside the cell."""
        return vectors - np.round(vectors @ np.linalg.inv(self.cell)) * self.periodic @ self.cell

    def take(self, rows: Any) -> Self:
        """These particles, in this order."""
        arrays = {name: array[rows] for name, array in self.arrays.items()}
        return replace(self, positions=self.positions[rows], arrays=arrays)

    def mapped(self, *matrices: np.ndarray, cell: np.ndarray | None = None) -> Self:
        """After x → x A for each matrix in turn. The cell is mapped too, unless one is given."""

        def image(array: np.ndarray, kind: Transform = Transform.POSITION) -> np.ndarray:
            if kind is Transform.GRADIENT:
                return array @ np.linalg.pinv(reduce(np.matmul, matrices)).T
            return reduce(np.matmul, matrices, array) if kind is Transform.POSITION else array

        cell = image(self.cell) if cell is None and self.cell is not None else cell
        origin = None if self.origin is None else image(self.origin)
        positions = image(self.positions)
        arrays = {k: image(v, PER_ATOM.get(k, Transform.SCALAR)) for k, v in self.arrays.items()}
        return replace(self, positions=positions, cell=cell, origin=origin, arrays=arrays)

    def in_cell(self, cell: np.ndarray) -> Self:
        """Strained to fill another cell."""
        return self.mapped(np.linalg.inv(self.cell), cell, cell=cell)

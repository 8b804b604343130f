"""What a result says of its data."""

from typing import Any

import numpy as np

from mice.estimate import Estimate
from mice.lattice.sites import lattice_shape
from mice.snapshots import Snapshots, as_array
from mice.thermodynamics.absolute import GAS_CONSTANT, absolute_entropy
from mice.trajectory import Particles


def dimension_of(data: Snapshots | Particles) -> int | None:
    return np.shape(data.positions[0])[-1] if isinstance(data, Particles) and len(data) else None


def about_data(data: Snapshots | Particles, found: Estimate, temperature: Any) -> dict[str, Any]:
    """`shape` is a lattice's sides, or the mean lengths of a cell's vectors."""
    if isinstance(data, Snapshots):
        return {
            "shape": list(
                lattice_shape(as_array(data.values, "snapshots"), data.kind, data.channels)
            )
        }
    sides = np.broadcast_to(data.box, dimension_of(data) or 1) if np.ndim(data.box) < 2 else None
    shape = np.linalg.norm(data.cells, axis=2).mean(0) if sides is None else sides
    absolute = absolute_entropy(data, found, temperature)
    return {
        "shape": shape.tolist(),
        "length_unit": data.length_unit,
        "absolute_entropy": absolute,
        "molar_entropy": absolute and GAS_CONSTANT * absolute,
    }

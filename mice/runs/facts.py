"""What a result says of its data."""

from typing import Any

import numpy as np

from mice.estimate import Estimate
from mice.findings import Findings
from mice.lattice.sites import lattice_shape
from mice.snapshots import Snapshots, as_array
from mice.trajectory import Particles


def dimension_of(data: Snapshots | Particles) -> int | None:
    return np.shape(data.positions[0])[-1] if isinstance(data, Particles) and len(data) else None


def about_data(
    data: Snapshots | Particles, found: Estimate, system: dict[str, Any], findings: Findings
) -> dict[str, Any]:
    """`shape` is a lattice's sides, or the mean lengths of a cell's vectors."""
    if isinstance(data, Snapshots):
        values = as_array(data.values, "snapshots")
        return {"shape": list(lattice_shape(values, data.kind, data.channels))}
    from mice.thermodynamics.summary import summarise

    sides = np.broadcast_to(data.box, dimension_of(data) or 1) if np.ndim(data.box) < 2 else None
    shape = np.linalg.norm(data.cells, axis=2).mean(0) if sides is None else sides
    state = system.get("temperature"), system.get("pressure") or 0
    thermal = summarise(data, found, *state, findings)
    return {"shape": shape.tolist(), "length_unit": data.length_unit, **thermal}

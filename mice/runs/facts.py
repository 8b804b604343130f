"""What a result says of its data, and the absolute entropy that follows from that."""

from typing import Any

import numpy as np

from mice.checks import require_positive
from mice.estimate import Estimate
from mice.lattice.sites import lattice_shape
from mice.snapshots import Snapshots, as_array
from mice.trajectory import Particles

GAS_CONSTANT = 8.314462618
"""In J/(mol K)."""


def dimension_of(data: Snapshots | Particles) -> int | None:
    return np.shape(data.positions[0])[-1] if isinstance(data, Particles) and len(data) else None


def about_data(data: Snapshots | Particles, found: Estimate, temperature: Any) -> dict[str, Any]:
    """`shape` is a lattice's sides, or the mean lengths of a cell's vectors."""
    if isinstance(data, Snapshots):
        return {"shape": list(lattice_shape(as_array(data.values, "snapshots"), data.kind))}
    sides = np.broadcast_to(data.box, dimension_of(data) or 1) if np.ndim(data.box) < 2 else None
    shape = np.linalg.norm(data.cells, axis=2).mean(0) if sides is None else sides
    composition, absolute = found.details.get("composition"), None
    masses = dict(zip(data.names or ["all"], data.masses or (), strict=False))
    if len(set(masses.values())) == 1:
        masses["all"] = next(iter(masses.values()))
    if (
        composition
        and set(composition) <= set(masses)
        and data.length_unit
        and temperature
        and len(shape) == 3
    ):
        from mice.theory import ideal_gas_entropy

        absolute = found.entropy + ideal_gas_entropy(
            require_positive("system.temperature", temperature),
            (found.volume_per_particle or 0) * data.length_unit**3,
            [masses[name] for name in composition],
            list(composition.values()),
        )
    return {
        "shape": shape.tolist(),
        "length_unit": data.length_unit,
        "absolute_entropy": absolute,
        "molar_entropy": absolute and GAS_CONSTANT * absolute,
    }

"""What the systems share in checking their settings, before anything is allocated."""

from typing import Any

from mice.errors import InputError, require_integer, require_number
from mice.snapshots import MAX_SITES
from mice.trajectory import MAX_PARTICLES


def check(system: object, **limits: tuple[Any, ...]) -> None:
    """Require each setting of a frozen dataclass to lie within its limits, (low,) or (low, high).

    It is stored with the type of `low`, since fixed types compile each kernel once. A whole float
    passes for an int, since people write 1e4 for a number of snapshots.
    """
    for name, ends in limits.items():
        value, whole = getattr(system, name), isinstance(ends[0], int)
        if whole and isinstance(value, float) and value.is_integer():
            value = int(value)
        require = require_integer if whole else require_number
        object.__setattr__(system, name, require(f"system.{name}", value, *ends))


def check_particles(per_frame: int, frames: int) -> None:
    """Refuse frames that are empty or too many for memory."""
    if per_frame < 2:
        remedy = "Raise system.box or system.packing_fraction."
        raise InputError(f"The box holds fewer than two particles. {remedy}")
    if per_frame * frames > MAX_PARTICLES:
        excess = f"{frames} frames of {per_frame} particles exceed {MAX_PARTICLES:,} particles."
        raise InputError(f"{excess} Lower system.snapshots or system.box.")


def check_sites(snapshots: int, rows: int, columns: int) -> None:
    if snapshots * rows * columns > MAX_SITES:
        excess = f"{snapshots} snapshots of {rows} x {columns} exceed {MAX_SITES:,} sites."
        raise InputError(f"{excess} Lower system.snapshots or system.size.")

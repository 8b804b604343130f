"""What the systems share in checking their settings, before anything is allocated."""

from mice.checks import require_integer
from mice.errors import InputError
from mice.snapshots import MAX_SITES
from mice.trajectory import MAX_PARTICLES


def check_particles(per_frame: int, frames: int) -> None:
    """Refuse frames that are empty or too many for memory."""
    if per_frame < 2:
        raise InputError(
            "The box holds fewer than two particles. Raise system.box or system.packing_fraction."
        )
    if per_frame * frames > MAX_PARTICLES:
        raise InputError(
            f"{frames} frames of {per_frame} particles exceed {MAX_PARTICLES:,} particles. "
            "Lower system.snapshots or system.box."
        )


def check_sites(snapshots: int, rows: int, columns: int) -> None:
    if snapshots * rows * columns > MAX_SITES:
        raise InputError(
            f"{snapshots} snapshots of {rows} x {columns} exceed {MAX_SITES:,} sites. "
            "Lower system.snapshots or system.size."
        )


def require_count(name: str, value: object, low: int, high: int = 10**9) -> int:
    """A whole float passes too, since people write 1e4 for a number of snapshots."""
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return require_integer(name, whole, low, high)


def store(system: object, **settings: object) -> None:
    """Give a frozen dataclass its checked values, whose fixed types compile each kernel once."""
    for name, value in settings.items():
        object.__setattr__(system, name, value)

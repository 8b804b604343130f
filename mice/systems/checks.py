"""Checks of a system's settings, made before anything is allocated."""

import math
from numbers import Integral, Real

from mice.errors import InputError
from mice.snapshots import MAX_PARTICLES

__all__ = ["check_between", "check_integer", "check_particles", "check_positive", "store"]


def _check_number(name: str, value: object) -> None:
    """Refuse anything but a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"system.{name} must be a finite number, not {value!r}.")


def check_positive(name: str, value: float) -> None:
    """Refuse anything but a finite number above zero."""
    _check_number(name, value)
    if value <= 0:
        raise InputError(f"system.{name} must be positive, not {value!r}.")


def check_integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return the value as an int. A whole float passes, since a command line reads 1e4 as one."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"system.{name} must be an integer, not {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if not least <= number <= most:
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"system.{name} must be {limits}, not {value!r}.")
    return number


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


def check_between(name: str, value: float, least: float, most: float) -> float:
    """Return the value as a float, so that each kernel is compiled once."""
    _check_number(name, value)
    if not least <= value <= most:
        raise InputError(f"system.{name} must be from {least:g} to {most:g}, not {value!r}.")
    return float(value)


def store(system: object, **settings: object) -> None:
    """Replace the settings of a frozen dataclass by their checked values."""
    for name, value in settings.items():
        object.__setattr__(system, name, value)

"""Checks of a system's settings, made before anything is allocated."""

import math
from numbers import Integral, Real

from mice.errors import InputError

__all__ = ["check_integer", "check_number", "check_positive"]


def check_number(name: str, value: object) -> None:
    """Refuse anything but a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -math.inf < value < math.inf:
        raise InputError(f"system.{name} must be a finite number, not {value!r}.")


def check_positive(name: str, value: float) -> None:
    """Refuse anything but a finite number above zero."""
    check_number(name, value)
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

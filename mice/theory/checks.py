"""Checks of the formulas' arguments."""

import math
from numbers import Integral

from mice.errors import InputError

__all__ = ["check_count", "check_temperature"]


def check_temperature(temperature: float) -> None:
    if not 0 < temperature < math.inf:
        raise InputError(f"The temperature must be positive and finite, not {temperature!r}.")


def check_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise InputError(f"The {name} must be a positive integer, not {value!r}.")

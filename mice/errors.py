"""The failures that are reported in a line or two, and the checks of single settings."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any


class MiceError(Exception):
    """A failure whose message names its cause and its remedy."""


class InputError(MiceError, ValueError):
    """The data or the settings cannot be used.

    Args:
        message: The cause and the remedy.

    Returns:
        An exception that is also a `ValueError`.

    Example:
        >>> mice.Chain(steps=0)
        Traceback (most recent call last):
        mice.errors.InputError: chain.steps is 0; give a whole number from 1 to 1,000,000,000.
    """


class UnsuitedError(InputError):
    """The data breaks one method's assumptions. Under `method=auto` another then takes over."""

    def __init__(self, cause: str, remedy: str = "Use method=chain.") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class RunError(MiceError, RuntimeError):
    """A run could not finish. The levels that it had finished are kept."""


def require_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; choose from {', '.join(map(str, choices))}.")


def require_integer(name: str, value: Any, low: int, high: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}; give a whole number from {low} to {high:,}.")
    return int(value)


def require_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    if not _is_finite(value) or not low <= value <= high:
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"{name} is {value!r}; give a number {limits}.")
    return float(value)


def require_positive(name: str, value: Any, high: float = math.inf) -> float:
    if not _is_finite(value) or not 0 < value <= high:
        limit = f" up to {high:g}" if high < math.inf else ""
        raise InputError(f"{name} is {value!r}; give a positive number{limit}.")
    return float(value)


def require_seed(seed: Any) -> int:
    return require_integer("seed", seed, 0, 2**63 - 1)


def nearest(key: str, known: Iterable[str]) -> str:
    """A question that names the known key most like a mistyped one."""
    return f"Did you mean {difflib.get_close_matches(key, list(known), 1, cutoff=0)[0]}?"


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"

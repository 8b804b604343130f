"""Compilation and random numbers for the samplers' inner loops.

numba's cache does not notice edits to a callee in another file: after changing one that
other kernels call, delete the package's `__pycache__`.
"""

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import overload_method

# Fused multiply-adds and reciprocals are safe; reassociation and "no infinities" are not.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp"}}
_OPTIONS["no_cfunc_wrapper"] = True  # It takes long to compile, and no kernel is an argument.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)


class _Compiling(event.Listener):
    """Says once why a run waits. A kernel that comes from the cache makes no such event."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("mice."):
            self.said = True
            text = "Compiling kernels for this machine. Later runs will not wait for these."
            logging.getLogger(__name__).info(text)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Compiling())


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    options = {**_OPTIONS, "_nrt": True, **options}  # Or it would take after its first caller.
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**options)(function)


summing_kernel = partial(kernel, fastmath={"contract", "reassoc"})
"""A kernel whose sums may be reordered, so that they can use vector instructions."""

leaf = partial(kernel, fastmath={"contract", "reassoc", "arcp", "nnan", "nsz"}, _nrt=False)
"""A summing kernel that allocates nothing, and so counts no references to its arrays."""


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small function into each kernel that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def method(name: str, **options: Any) -> None:
    """Let a kernel call `value.name(a, b, c)` on any NamedTuple whose class has such a method.

    It is compiled for kernels alone: an entry from Python would take as long again.
    """
    how: Any = {"strict": False, "jit_options": {**_OPTIONS, "_nrt": True, **options}}
    register = overload_method(numba.types.BaseNamedTuple, name, **how)
    register(lambda value, a, b, c: getattr(value.instance_class, name))


def stream(generator: np.random.Generator) -> np.ndarray:
    """The state of a new random stream, which the functions below advance in place."""
    return generator.integers(2**64, size=1, dtype=np.uint64)


def thresholds(probability: np.ndarray | float) -> np.ndarray:
    """The integers t for which `word(rng) < t` has the given probabilities."""
    return np.rint(np.asarray(probability) * 2.0**32).astype(np.int64)


@inline
def _mixed(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _fraction(z: np.uint64) -> float:
    return (np.int64(z >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def bits(rng: np.ndarray) -> np.uint64:
    """64 random bits, by SplitMix64."""
    z = rng[0] + _STRIDE
    rng[0] = z
    return _mixed(z)


@inline
def word(rng: np.ndarray) -> np.int64:
    """A uniform integer in [0, 2³²)."""
    return np.int64(bits(rng) >> np.uint64(32))


@inline
def uniform(rng: np.ndarray) -> float:
    """A uniform number in (0, 1), whose logarithm is finite."""
    return _fraction(bits(rng))


@inline
def foresee(rng: np.ndarray, uniforms: np.ndarray, logs: np.ndarray) -> None:
    """Fill in the coming values of `uniform(rng)` and their logarithms, by vector instructions."""
    z = rng[0]
    for k in range(uniforms.size):
        uniforms[k] = u = _fraction(_mixed(z + np.uint64(k + 1) * _STRIDE))
        logs[k] = _log(u)


@inline
def skip(rng: np.ndarray, count: int) -> None:
    """Pass the foreseen values that were used."""
    rng[0] += np.uint64(count) * _STRIDE


@inline
def _log(x: float) -> float:
    """n ln 2 + 2 artanh s, good to rounding. A loop that calls `math.log` is not vectorised."""
    pattern = np.float64(x).view(np.int64)
    power = (pattern - _ROOT_HALF) >> 52
    rest = np.int64(pattern - (power << 52)).view(np.float64)
    s, series = (rest - 1) / (rest + 1), 0.0
    for odd in range(19, 0, -2):
        series = series * (s * s) + 2 / odd
    return power * math.log(2) + s * series


@inline
def index(rng: np.ndarray, count: int) -> int:
    """A uniform integer in [0, count)."""
    return min(int(uniform(rng) * count), count - 1)

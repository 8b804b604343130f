"""What a user may declare of a lattice or of particles: boundaries and symmetries."""

from collections.abc import Iterable

import numpy as np

from mice.errors import InputError

SYMMETRIES = ("flip", "rotation", "mirror", "half_turn", "transpose")


def declared_boundaries(periodic: object, axes: int) -> tuple[bool, ...]:
    flags = list(periodic) if isinstance(periodic, list | tuple | np.ndarray) else [periodic] * axes
    if len(flags) != axes or any(flag not in (True, False) for flag in flags):
        raise InputError(
            f"periodic is {periodic!r}; give true, false, or one flag for each of the {axes} axes."
        )
    return tuple(map(bool, flags))


def symmetry_names(declared: Iterable[str] | str | None) -> set[str]:
    try:
        names = {declared} if isinstance(declared, str) else set(declared or ())
    except TypeError:
        names = {repr(declared)}
    if unknown := names - set(SYMMETRIES):
        known = ", ".join(SYMMETRIES)
        raise InputError(f"Unknown symmetry {unknown.pop()!r}; choose from {known}.")
    return names

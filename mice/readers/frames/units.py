"""The settings `masses` and `length_unit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.tokens import metres

Masses = float | Sequence[float] | Mapping[Any, float]


def _positive(value: Any) -> float:
    try:
        return float(value) if not isinstance(value, bool) and 0 < float(value) < np.inf else 0
    except (TypeError, ValueError):
        return 0


def given_unit(length_unit: str | float) -> float:
    """The setting `length_unit`, in metres."""
    size = metres(str(length_unit)) or _positive(length_unit)
    if not 0 < size < 1:
        raise InputError(
            f"length_unit={length_unit} must be angstrom, nm, or metres, such as 3.4e-10."
        )
    return size


def given_masses(
    masses: Masses, names: Sequence[str], known: Sequence[float] | None
) -> tuple[float, ...]:
    """The setting `masses`, by species. A mapping may leave out those that are known."""
    count = max(1, len(names))
    if isinstance(masses, Mapping):
        given = {str(name): mass for name, mass in masses.items()}
        merged = dict(zip(names, known or (), strict=False)) | given
        strays = known and given.keys() - set(names)
        values = [] if strays else [merged.get(name) for name in names]
    else:
        values = list(masses) if isinstance(masses, Sequence | np.ndarray) else [masses] * count
    if isinstance(masses, str) or len(values) != count or not all(map(_positive, values)):
        raise InputError(
            f"masses={masses} must give a positive mass in daltons for each species, in order or "
            f"by name. The species are: {', '.join(names[:12]) or 'one, with no name'}."
        )
    return tuple(map(_positive, values))

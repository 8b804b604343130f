"""What a source hands to an estimator: snapshots, and what is declared about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mice.errors import InputError, is_auto, require_choice, require_number
from mice.findings import Findings
from mice.trajectory import Particles

MAX_SITES = 2**31  # The most sites (or pixels) of one data set, summed over its snapshots.
SYMMETRIES = ("flip", "rotation", "mirror", "half_turn", "transpose")


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Snapshots of a lattice. `np.asarray` of it gives `values`.

    Args:
        values: Shape (n, *lattice), with 1 to 3 lattice axes, in time order.
        kind: "discrete", "angle", "real", "direction", or "auto" to detect it.
        periodic: One flag, one flag per lattice axis, or "auto" to detect them.
        symmetries: Names of the operations that leave the ensemble unchanged.
        labels: What a file says of each snapshot, such as its temperature: name to shape (n,).
            Snapshots whose labels differ belong to different ensembles.
        angle_unit: "radians", "degrees", "turns", or "auto" to detect it.
        notes: The choices made in reading a file, for the user to check.
        mask: A boolean array of the lattice's shape, true at the sites, or "auto".
        homogeneous: Whether all sites are alike, or "auto" to detect it.
        channels: The axis of `values` that holds a site's several values, or None. "auto" takes
            a complex number as two.

    Returns:
        What `estimate_entropy` takes in place of an array. Each argument is an attribute.

    Example:
        >>> data = mice.Snapshots(numpy.ones((100, 8, 8)), periodic=True, symmetries=["flip"])
        >>> len(data), data.shape
        (100, (100, 8, 8))
    """

    values: np.ndarray
    kind: str = "auto"
    periodic: bool | str | Sequence[bool] = "auto"
    symmetries: Sequence[str] = ()
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    angle_unit: str = "auto"
    notes: Sequence[str] = ()
    mask: Any = "auto"
    homogeneous: bool | str = "auto"
    channels: int | str | None = "auto"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


@dataclass(frozen=True, eq=False)
class Sample:
    """The output of a source. An estimator sees `data` alone; the rest goes to the report.

    Args:
        data: The snapshots.
        observables: What the source measured, as numbers, strings and lists that JSON can hold.
        warnings: Each names a cause and a remedy.

    Returns:
        What a system's `sample(seed)` returns. Each argument is an attribute.

    Example:
        >>> spins = numpy.ones((100, 8, 8))
        >>> mice.Sample(mice.Snapshots(spins), {"magnetisation": spins.mean()}).data.shape
        (100, 8, 8)
    """

    data: Snapshots | Particles
    observables: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def sample_of(data: Any, symmetries: Sequence[str], observables: dict[str, float]) -> Sample:
    """With the symmetries declared, and the doubts among the notes as warnings."""
    symmetries = (symmetries,) if isinstance(symmetries, str) else tuple(symmetries or ())
    data = replace(data, symmetries=symmetries)
    return Sample(data, observables, tuple(Findings().add(data.notes).warnings))


class Source(Protocol):
    """A simulation or a file. Its constructor takes the keys of its `system` config.

    A source may also have `reference() -> float | None`, the known entropy of its box, and
    `fingerprint() -> str`, which changes when the file behind it does. A source with a
    fingerprint is read afresh for each run, and any other is cached.
    """

    def sample(self, seed: int) -> Sample: ...


def as_array(data: Any, name: str) -> np.ndarray:
    """A NumPy view of an array, a tensor or nested lists."""
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        raise InputError(f"Some of the {name} are masked. Crop to a region that is complete.")
    if hasattr(data, "detach"):
        data = data.detach().cpu()
        data = (data.float() if "bfloat" in str(data.dtype) else data).numpy()
    try:
        return np.asarray(data)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The {name} do not form one array: all must have one shape.") from error


def parts(values: np.ndarray) -> list[slice]:
    """Runs along the first axis so short that their temporaries stay in the cache."""
    size = max(1, (len(values) << 17) // max(1, values.size))
    return [slice(start, start + size) for start in range(0, len(values), size)]


def spread_sample(values: np.ndarray, sites: int = 2**20) -> np.ndarray:
    """About `sites` sites, as snapshots (or corners of them) spread evenly through the run."""
    side = round(sites ** (1 / (values.ndim - 1)))
    if values[0].size > sites:
        values = values[(slice(None), *[slice(side)] * (values.ndim - 1))]
    count = min(len(values), max(1, sites // values[0].size))
    return values[np.linspace(0, len(values) - 1, count).astype(int)]


def require_finite(values: np.ndarray, where: str = "") -> None:
    if values.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
        first = next(index for index, each in enumerate(values) if not np.isfinite(each).all())
        raise InputError(f"Snapshot {first}{where} holds NaN or infinity. Repair or remove it.")


@dataclass(frozen=True)
class Treatment:
    """How particles are to be seen."""

    resolution: float | str = "auto"
    species: bool | str = "auto"
    phase: str = "auto"
    molecules: bool | str = "auto"

    def __post_init__(self) -> None:
        require_choice("species", self.species, ("auto", True, False))
        require_choice("molecules", self.molecules, ("auto", True, False))
        require_choice("phase", self.phase, ("auto", "fluid", "solid"))

    @property
    def pixels(self) -> float | None:
        name = "resolution (auto, or pixels per unit length)"
        return None if is_auto(self.resolution) else require_number(name, self.resolution, 1e-30)


def declared_boundaries(periodic: object, axes: int) -> tuple[bool, ...]:
    flags = list(periodic) if isinstance(periodic, list | tuple | np.ndarray) else [periodic] * axes
    if len(flags) != axes or any(flag not in (True, False) for flag in flags):
        remedy = f"give true, false, or one flag for each of the {axes} axes"
        raise InputError(f"periodic is {periodic!r}; {remedy}.")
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

"""What an estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class LevelEstimate:
    """One row of the ladder: two neighbouring blocks and the information between them."""

    shape: tuple[int, ...]  # Of each block.
    axis: int  # Along which they are joined.
    information: float  # M, in nats.
    error: float  # Of M, from sampling.
    status: str  # "counted", "trained", "extrapolated", or "unresolved": trained, but left out.
    entropy: float  # The running entropy: that of the joined pair, in the units of the estimate.
    other: tuple[int, ...] | None = None  # The second block's shape, where it is thinner.


@dataclass(frozen=True)
class Estimate:
    """An entropy in nats: per site, or for particles the excess over the ideal gas per particle.

    Args:
        entropy: Of the whole box. NaN when one level was run alone.
        error: One standard error: `error_parts` added in quadrature.
        bulk_entropy: Of the infinite system.
        levels: The ladder, smallest blocks first. Empty for the other methods.
        warnings: Reasons to doubt the number, each a `Finding` with its remedy.
        error_parts: The error from "sampling", "training" and "extrapolation".
        bulk_error: One standard error of `bulk_entropy`.
        notes: What was detected or assumed about the data.
        effective_snapshots: How many independent snapshots the data is worth.
        resolution: Pixels per unit length, for particles that were given pixels.
        entropy_per_volume: For particles, the excess entropy per unit area (volume in 3D).
        method: The method that gave the result.
        volume_per_particle: For particles, the mean V/N, in the units of the positions.
        phase: "fluid" or "solid", from the surrogate and the particle chain.
        details: From those two: the composition, baselines, and the surrogate's curves.
        per: What each entropy is of: one "site", "particle" or "molecule".

    Returns:
        What the functions return. It prints as a line, followed by its notes and warnings.

    Example:
        >>> print(mice.Estimate(0.3013, 0.0007, 0.3011, warnings=("Too few snapshots.",)))
        0.30130 ± 0.00070 nats (bulk 0.30110)
        warning: Too few snapshots.
    """

    entropy: float
    error: float
    bulk_entropy: float
    levels: tuple[LevelEstimate, ...] = ()
    warnings: tuple[str, ...] = ()
    error_parts: Mapping[str, float] = field(default_factory=dict)
    bulk_error: float | None = None
    notes: tuple[str, ...] = ()
    effective_snapshots: float | None = None
    resolution: float | None = None
    entropy_per_volume: float | None = None
    method: str | None = None
    volume_per_particle: float | None = None
    phase: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    per: str = "site"

    def __str__(self) -> str:
        headline = f"{self.entropy:.5f} ± {self.error:.5f} nats (bulk {self.bulk_entropy:.5f})"
        return with_findings(headline, self)


@dataclass(frozen=True, eq=False)
class LocalEntropy:
    """Where and when the entropy is, in nats. Each error is one standard error.

    Args:
        map, map_error: At each place, in the lattice's shape, and NaN outside a mask.
        series, series_error: Per site of each snapshot, (n,).
        estimate: The mean of either, with the notes and the warnings.

    Returns:
        What `local_entropy` returns.

    Example:
        >>> even, none = numpy.full(4, 0.5), numpy.zeros(4)
        >>> mice.LocalEntropy(even, even, none, none, mice.Estimate(0.5, 0, 0.5)).map.shape
        (4,)
    """

    map: "np.ndarray" = field(repr=False)
    series: "np.ndarray" = field(repr=False)
    map_error: "np.ndarray" = field(repr=False)
    series_error: "np.ndarray" = field(repr=False)
    estimate: Estimate

    def __str__(self) -> str:
        return str(self.estimate)


@dataclass(frozen=True)
class Information:
    """A mutual information, in nats.

    Args:
        value: Per site between two fields, and in all between two regions. Noise may take the
            first a little below zero.
        error: One standard error.
        between: "fields" or "regions".
        notes, warnings: As in an `Estimate`.

    Returns:
        What `mutual_information` returns.

    Example:
        >>> print(mice.Information(0.1438, 0.0007, "fields"))
        0.14380 ± 0.00070 nats per site
    """

    value: float
    error: float
    between: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return "nats per site" if self.between == "fields" else "nats"

    def __str__(self) -> str:
        return with_findings(f"{self.value:.5f} ± {self.error:.5f} {self.unit}", self)


def with_findings(headline: str, found: Any) -> str:
    notes = getattr(found, "notes", ())
    return "\n".join([headline, *notes, *(f"warning: {text}" for text in found.warnings)])

"""What an estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class LevelEstimate:
    """One row of the ladder: two neighbouring blocks and the information between them.

    Attributes:
        shape: The shape of each block.
        axis: The axis along which they are joined.
        information: Their mutual information M, in nats.
        error: The standard error of M from sampling.
        status: "counted", "trained", "extrapolated", or "unresolved" for a level that was
            trained but is left out of the entropy.
        entropy: The running entropy: that of the joined pair, in the units of the estimate.
        other: The shape of the second block, where it is thinner than the first.
    """

    shape: tuple[int, ...]
    axis: int
    information: float
    error: float
    status: str
    entropy: float
    other: tuple[int, ...] | None = None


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
        return "\n".join([headline, *self.notes, *(f"warning: {text}" for text in self.warnings)])

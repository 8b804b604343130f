"""The functions for lattices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mice.api.shared import as_snapshots, estimate
from mice.estimate import Estimate
from mice.settings import Settings
from mice.training.workspace import Workspace


def estimate_entropy(
    snapshots: Any,
    *,
    kind: str = "auto",
    periodic: bool | str | Sequence[bool] = "auto",
    symmetries: Sequence[str] = (),
    method: str = "auto",
    seed: int = 0,
    angle_unit: str = "auto",
    settings: Settings | None = None,
    mask: Any = "auto",
    homogeneous: bool | str = "auto",
    channels: int | str | None = "auto",
) -> Estimate:
    """The entropy per site of a lattice system, in nats, from its snapshots.

    The default method is that of Nir, Sela, Beck and Bar-Sinai, PNAS 117, 30234 (2020):
    s = s(site) − Σ M(X_k) / (2 V_k), where M is the mutual information between two neighbouring
    blocks X_k of V_k sites. Angles and reals have a differential entropy, angles in radians.

    Args:
        snapshots: An array or tensor (n, *lattice) with 1 to 3 lattice axes, in time order, or
            the result of `load_snapshots`.
        kind: "discrete", "angle", "real", "direction" for unit vectors (n, *lattice, 3), or
            "auto" to detect it.
        periodic: One flag, one flag per axis, or "auto" to detect them.
        symmetries: Any of "flip", "rotation", "mirror", "half_turn" and "transpose".
        method: "ladder", "chain", "compression" or "naive". "auto" is the ladder, or the chain
            where the data breaks the ladder's assumptions or the chain finds more order.
        seed: Fixes the networks' start and the crops.
        angle_unit: "radians", "degrees", "turns", or "auto" to detect it.
        settings: Steps, critic, device and the like.
        mask: A boolean array of the lattice's shape, true at the sites. "auto" leaves out places
            that are NaN throughout, or hold throughout a value that no varying place takes.
        homogeneous: False gives each site weights of its own, for frozen disorder or for units
            (n, units) with no geometry.
        channels: The axis that holds a site's several values, as NumPy counts axes, or None. The
            entropy is that of all of them together. "auto" takes a complex number as two.

    Returns:
        The `Estimate`: its `entropy` and `error`, with `notes` and `warnings`.

    Raises:
        ValueError: If the data or a setting cannot be used.

    Example:
        >>> spins = numpy.random.default_rng(0).choice([-1, 1], size=(4000, 4))
        >>> round(mice.estimate_entropy(spins).entropy, 2)  # ln 2
        0.69
    """
    given: dict[str, Any] = {"kind": kind, "periodic": periodic, "angle_unit": angle_unit}
    data = as_snapshots(snapshots, **given, mask=mask, homogeneous=homogeneous, channels=channels)
    data = replace(data, symmetries=symmetries or data.symmetries)
    return estimate(data, method, seed, settings or Settings(), Workspace())

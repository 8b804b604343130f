"""The functions for lattices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mice.api.shared import begun, estimate, information_in, local_entropy_in
from mice.errors import InputError, is_auto
from mice.estimate import Estimate, Information, LocalEntropy
from mice.settings import Settings
from mice.snapshots import Snapshots, symmetry_names
from mice.trajectory import Particles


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

    Example:
        >>> spins = numpy.random.default_rng(0).choice([-1, 1], size=(4000, 4))
        >>> round(mice.estimate_entropy(spins).entropy, 2)  # ln 2
        0.69
    """
    given: dict[str, Any] = {"kind": kind, "periodic": periodic, "angle_unit": angle_unit}
    data = _declared(snapshots, **given, mask=mask, homogeneous=homogeneous, channels=channels)
    return estimate(replace(data, symmetries=symmetries or data.symmetries), method, seed, settings)


def local_entropy(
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
) -> LocalEntropy:
    """The entropy at each place of a lattice, and per site of each snapshot, in nats.

    s(x, t) = −⟨ln p(site | the sites before it, x, t)⟩, over a raster order and its reverse. The
    map is its mean over t, and the series its mean over x. The run may drift, or be one image.

    Args:
        snapshots: An array (n, *lattice) in time order, or the result of `load_snapshots`.
        kind, periodic, seed, angle_unit, mask, channels: As for `estimate_entropy`.
        symmetries, homogeneous: Accepted and not needed: the network is told the place.
        method: "auto" or "chain", which are the same.
        settings: Those of the chain apply.

    Returns:
        `.map`, `.series`, `.map_error`, `.series_error`, and the `.estimate` that is their mean.

    Example:
        >>> chance = numpy.linspace(0, 0.5, 16)  # From order on the left to ln 2 on the right.
        >>> bits = numpy.random.default_rng(0).random((200, 8, 16)) < chance
        >>> found = mice.local_entropy(bits, settings=mice.Settings(chain=mice.Chain(steps=200)))
        >>> found.map.mean(0)[[0, -1]].round(1), found.series.shape
        (array([0. , 0.7]), (200,))
    """
    symmetry_names(symmetries)
    given = {"kind": kind, "angle_unit": angle_unit, "channels": channels}
    data = _declared(snapshots, periodic=periodic, mask=mask, **given)
    return local_entropy_in(data, method, begun(settings, seed))[0]


def mutual_information(
    a: Any,
    b: Any = None,
    *,
    regions: Any = None,
    kind: Any = "auto",
    periodic: bool | str | Sequence[bool] = "auto",
    symmetries: Sequence[str] = (),
    method: str = "auto",
    seed: int = 0,
    angle_unit: Any = "auto",
    settings: Settings | None = None,
    mask: Any = "auto",
    homogeneous: bool | str = "auto",
    channels: Any = "auto",
) -> Information:
    """The information between two fields, per site, or between two regions of one, in nats.

    Between fields I = s(a) − s(a | b), from two chains. Between regions it is counted, or bounded
    as in the ladder: I ≥ ⟨f(A, B)⟩_joint − ln⟨e^f(A, B)⟩_marginal.

    Args:
        a, b: The same snapshots of two fields on one lattice, each as for `estimate_entropy`.
        regions: In place of `b`, two disjoint boolean masks of the lattice's shape.
        kind, angle_unit, channels: As for `estimate_entropy`; or a pair, with one for each field.
        periodic, seed, mask: As for `estimate_entropy`.
        symmetries, homogeneous: Accepted and not needed.
        method: "auto"; or "chain" for fields and "ladder" for regions, which are the same.
        settings: Those of the chain apply to fields, and those of the ladder to regions.

    Returns:
        `.value`, `.error`, `.notes` and `.warnings`.

    Example:
        >>> bits = numpy.random.default_rng(0).integers(2, size=(2000, 8))
        >>> bits[:, 7] = bits[:, 0]
        >>> ends = numpy.arange(8) < 2, numpy.arange(8) > 5
        >>> round(mice.mutual_information(bits, regions=ends).value, 2)  # ln 2
        0.69
    """
    symmetry_names(symmetries)
    own = {"kind": kind, "angle_unit": angle_unit, "channels": channels}

    def field(values: Any, index: int) -> Snapshots:
        pairs = {k: v[index] for k, v in own.items() if isinstance(v, list | tuple) and len(v) == 2}
        return _declared(values, periodic=periodic, mask=mask, **own | pairs)

    fields = field(a, 0), None if b is None else field(b, 1)
    return information_in(*fields, regions, method, begun(settings, seed))


def _declared(snapshots: Any, **given: Any) -> Snapshots:
    """With what is `given` in place of their own declarations, which "auto" keeps."""
    if isinstance(snapshots, Particles):
        raise InputError("These are particles. Give them to mice.estimate_excess_entropy.")
    data = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
    return replace(data, **{name: value for name, value in given.items() if not is_auto(value)})

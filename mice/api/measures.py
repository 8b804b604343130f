"""Where and when a lattice's entropy is, and the information between two things."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.api.shared import as_snapshots, begun
from mice.checks import require_choice
from mice.declarations import symmetry_names
from mice.errors import InputError
from mice.estimate import Information, LocalEntropy
from mice.information.fields import between_fields
from mice.information.regions import between_regions
from mice.local.field import as_features, field_of
from mice.settings import Settings
from mice.snapshots import Snapshots
from mice.training.workspace import Workspace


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
    data = as_snapshots(snapshots, periodic=periodic, mask=mask, **given)
    return local_entropy_in(data, method, seed, settings or Settings(), Workspace())[0]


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

    def declared(field: Any, index: int) -> Snapshots:
        pairs = {k: v[index] for k, v in own.items() if isinstance(v, list | tuple) and len(v) == 2}
        return as_snapshots(field, periodic=periodic, mask=mask, **own | pairs)

    fields = declared(a, 0), None if b is None else declared(b, 1)
    return information_in(*fields, regions, method, seed, settings or Settings(), Workspace())


def local_entropy_in(
    data: Snapshots, method: str, seed: int, settings: Settings, workspace: Workspace
) -> tuple[LocalEntropy, np.ndarray]:
    """Also gives a picture of the middle snapshot: the first of each site's coded numbers."""
    require_choice("method (of a map)", method, ("auto", "chain"))
    seed, findings = begun(data.notes, seed, settings, workspace)
    field = field_of(data, seed, findings)
    from mice.lattice.device import as_tensor
    from mice.local.entropy import estimate_local
    from mice.training.fit import torch_state

    with torch_state(settings.threads, heavy=True):
        found = estimate_local(field, settings, seed, workspace, findings)
    picture = as_features(field.sites, as_tensor(field.values[len(field.values) // 2]))[..., 0]
    found = replace(found, estimate=findings.attached(found.estimate))
    return found, np.where(field.mask, picture, np.nan)


def information_in(
    a: Snapshots,
    b: Snapshots | None,
    regions: Any,
    method: str,
    seed: int,
    settings: Settings,
    workspace: Workspace,
) -> Information:
    if (b is None) == (regions is None):
        raise InputError("Give either a second field or regions=(A, B), and not both.")
    require_choice("method", method, ("auto", "ladder" if b is None else "chain"))
    seed, findings = begun([*a.notes, *(b.notes if b else ())], seed, settings, workspace)
    given = settings, seed, workspace, findings
    if b is None:
        return findings.attached(between_regions(a, regions, *given))
    first, second = field_of(a, seed, findings), field_of(b, seed + 1000, findings)
    from mice.training.fit import torch_state

    with torch_state(settings.threads, heavy=True):
        return findings.attached(between_fields(first, second, *given))

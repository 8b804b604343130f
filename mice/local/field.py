"""A user's snapshots, coded but whole: none is cut up or left out, so each keeps its time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mice.findings import Findings, codes
from mice.lattice.ensemble import Ensemble
from mice.lattice.preparation import checked_values, prepare_lattice
from mice.lattice.region import on_grid
from mice.lattice.sites import Declared, Sites, code_sites
from mice.settings import Split
from mice.snapshots import Snapshots
from mice.statistics.splits import FEW

OF_ONE_ENTROPY = ("not_invariant", "conserved_count")
"""Findings that only concern a single entropy of the whole box."""


@dataclass(frozen=True, eq=False)
class Field:
    """Coded `values` (snapshots, *lattice), and whether a site may see round each edge.

    `log_jacobian` is what the coding took out of the entropy of each site, or of each snapshot's.
    `inefficiency` is the snapshots for each independent one, but for any drift.
    """

    values: np.ndarray
    sites: Sites
    mask: np.ndarray
    wraps: tuple[bool, ...]
    log_jacobian: np.ndarray
    inefficiency: float


def ensemble_of(snapshots: Snapshots, split: Split, seed: int) -> tuple[Ensemble, list[str]]:
    """Checked as for any estimate, with what was found."""
    found, snapshots = Findings(), replace(snapshots, homogeneous="auto", symmetries=())
    ensemble = prepare_lattice(snapshots, split, seed, found, "baseline")
    told = found.notes + found.warnings
    return ensemble, [each for each in told if codes([each])[0] not in OF_ONE_ENTROPY]


def field_of(snapshots: Snapshots, seed: int, findings: Findings) -> Field:
    """Symmetries are not used: one that holds on average need not hold at each place and time."""
    ensemble, told = ensemble_of(snapshots, Split(), seed)
    found, ignored = codes(told), {"drift", "duplicates"}
    if "drift" in found or len(snapshots) < FEW:
        ignored |= {"correlated", "few_snapshots"}  # A drift looks like a long correlation.
    findings.add(each for each, code in zip(told, found, strict=True) if code not in ignored)
    if "duplicates" in found:
        cause = "Some snapshots repeat earlier ones. They are kept, each at its place in time"
        effect = "the result may be too sure of itself"
        findings.warn("duplicates", f"{cause}, and {effect}. Check how the data was saved.")
    values, mask, channels = checked_values(snapshots, "baseline", Findings())
    declared = Declared(snapshots.kind, snapshots.angle_unit, set(), seed, Findings(), local=True)
    coded = code_sites(values, declared, channels)
    grid, slopes = coded.values, coded.log_slopes
    if not mask.all():
        grid, slopes = on_grid(grid, mask), None if slopes is None else on_grid(slopes, mask)
    jacobian = coded.log_jacobian.reshape(-1, *[1] * mask.ndim) if slopes is None else slopes
    inefficiency = 1.0 if "drift" in found else len(grid) / ensemble.splits.effective
    return Field(grid, ensemble.sites, mask, ensemble.box.maybe_periodic, jacobian, inefficiency)


def as_features(sites: Sites, values: Any) -> Any:
    """A tensor of coded sites as floats, along a new last axis."""
    from mice.lattice.device import Encoding

    return Encoding(sites).to(values.device).vector(sites.lift(values)).detach()

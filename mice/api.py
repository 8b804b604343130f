"""Snapshots in, an entropy out: the one path that the functions and the command share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mice.checks import is_auto, require_choice, require_seed
from mice.errors import InputError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.methods.for_lattices import estimate_lattice
from mice.methods.for_particles import Treatment, estimate_particles
from mice.readers.objects import as_particles
from mice.settings import METHODS, Settings
from mice.snapshots import Snapshots
from mice.training.workspace import Workspace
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
            where the data breaks the ladder's assumptions.
        seed: Fixes the networks' start and the crops.
        angle_unit: "radians", "degrees", "turns", or "auto" to detect it.
        settings: Steps, critic, device and the like.
        mask: A boolean array of the lattice's shape, true at the sites. "auto" leaves out places
            that are NaN throughout, or hold throughout a value that no varying place takes.
        homogeneous: False gives each site weights of its own, for frozen disorder or for units
            (n, units) with no geometry.

    Raises:
        ValueError: If the data or a setting cannot be used.

    Example:
        >>> spins = numpy.random.default_rng(0).choice([-1, 1], size=(500, 16, 16))
        >>> round(estimate_entropy(spins).entropy, 2)  # ln 2
        0.69
    """
    data = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
    given: dict[str, Any] = {"kind": kind, "periodic": periodic, "angle_unit": angle_unit}
    given |= {"mask": mask, "homogeneous": homogeneous}
    declared = {name: value for name, value in given.items() if not is_auto(value)}
    data = replace(data, **declared, symmetries=symmetries or data.symmetries)
    return estimate(data, method, seed, settings or Settings(), Workspace())


def estimate_excess_entropy(
    positions: Any,
    box: Any = None,
    *,
    resolution: float | str = "auto",
    method: str = "auto",
    seed: int = 0,
    periodic: bool | Sequence[bool] | None = None,
    species: Any = None,
    symmetries: Sequence[str] = (),
    settings: Settings | None = None,
    phase: str = "auto",
) -> Estimate:
    """The entropy per particle over the ideal mixture of the same density, in nats.

    Args:
        positions: Shape (frames, particles, dim), or a list of frames, in time order. Or a
            `Particles`, a list of `ase.Atoms`, or an MDAnalysis `Universe` or `AtomGroup`, each of
            which brings its own cells and species.
        box: The side lengths; or a cell (dim, dim) with a vector in each row; or a cell for each
            frame. Along an open axis the particles lie within the cell.
        resolution: Pixels per unit length. With "auto" the ladder has about 12 pixels between
            particles, and the surrogate and the chain use none.
        method: "surrogate" or "chain"; in 2D also "ladder", "compression" or "naive". "auto" is
            the surrogate in 3D and the ladder in 2D, or the chain where those do not apply.
        seed: Fixes the networks' start and the samples.
        periodic: One flag, or one flag per axis. By default, true or what `positions` brings.
        species: A label for each particle, or for each particle of each frame.
        symmetries: Any of "mirror", "half_turn" and "transpose".
        settings: Steps, critic, device and the like.
        phase: "fluid", "solid" if every particle stays by its own site, or "auto" to detect it.

    Raises:
        ValueError: If the data or a setting cannot be used.

    Example:
        >>> print(estimate_excess_entropy(mice.load_particles("melt.dump")))
    """
    data = positions if isinstance(positions, Particles) else as_particles(positions, box)
    if data is None and box is None:
        raise InputError("Give box: the side lengths, or a cell with a vector in each row.")
    if data is None or (data is positions and box is not None):
        data = replace(data, box=box) if data else Particles(positions, box)
    given: dict[str, Any] = {"species": species, "periodic": periodic}
    declared = {name: value for name, value in given.items() if value is not None}
    data = replace(data, **declared, symmetries=symmetries or data.symmetries)
    treatment = Treatment(resolution, "auto" if species is None else True, phase)
    return estimate(data, method, seed, settings or Settings(), Workspace(), treatment)


def estimate(
    data: Snapshots | Particles,
    method: str,
    seed: int,
    settings: Settings,
    workspace: Workspace,
    treatment: Treatment | None = None,
) -> Estimate:
    if not isinstance(settings, Settings):
        raise InputError("Give settings=mice.Settings(...), such as Settings(ladder=Ladder(...)).")
    require_choice("method", method, METHODS)
    seed, findings = require_seed(seed), Findings().add(data.notes)
    workspace.progress("checking the data")
    if isinstance(data, Snapshots):
        result = estimate_lattice(data, method, settings, seed, workspace, findings)
    else:
        treatment = treatment or Treatment()
        result = estimate_particles(data, method, treatment, settings, seed, workspace, findings)
    findings.add(result.warnings, "warning")
    return replace(result, notes=tuple(findings.notes), warnings=tuple(findings.warnings))

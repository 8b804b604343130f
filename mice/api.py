"""Snapshots in, an entropy out: the one path that the functions and the command share."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from mice.checks import require_choice, require_number, require_seed
from mice.errors import InputError
from mice.estimate import Estimate, Findings
from mice.lattice.ensemble import Ensemble
from mice.lattice.preparation import prepare_lattice
from mice.particles.frames import checked_particles, number_density
from mice.particles.raster import automatic_resolution, prepare_raster
from mice.settings import METHODS, Settings
from mice.snapshots import Particles, Snapshots
from mice.training.workspace import Workspace


def estimate_entropy(
    snapshots: Any,
    *,
    kind: str = "auto",
    periodic: bool | str | Sequence[bool] = "auto",
    symmetries: Sequence[str] = (),
    method: str = "ladder",
    seed: int = 0,
    angle_unit: str = "auto",
    settings: Settings | None = None,
) -> Estimate:
    """The entropy per site of a lattice system, in nats, from its snapshots.

    The default method is that of Nir, Sela, Beck and Bar-Sinai, PNAS 117, 30234 (2020):
    s = s(site) − Σ M(X_k) / (2 V_k), where M is the mutual information between two neighbouring
    blocks X_k of V_k sites. Angles and reals have a differential entropy, angles in radians.

    Args:
        snapshots: An array or tensor (n, *lattice) with 1 to 3 lattice axes, in time order, or
            the result of `load_snapshots`.
        kind: "discrete", "angle", "real", or "auto" to detect it.
        periodic: One flag, one flag per axis, or "auto" to detect them.
        symmetries: Any of "flip", "rotation", "mirror", "half_turn" and "transpose".
        method: "ladder", "chain", "compression" or "naive".
        seed: Fixes the networks' start and the crops.
        angle_unit: "radians", "degrees", "turns", or "auto" to detect it.
        settings: Steps, critic, device and the like.

    Raises:
        ValueError: If the data or a setting cannot be used.

    Example:
        >>> spins = numpy.random.default_rng(0).choice([-1, 1], size=(500, 16, 16))
        >>> round(estimate_entropy(spins).entropy, 2)  # ln 2
        0.69
    """
    data = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
    given: dict[str, Any] = {"kind": kind, "periodic": periodic, "angle_unit": angle_unit}
    declared = {name: value for name, value in given.items() if not _is_auto(value)}
    data = replace(data, **declared, symmetries=symmetries or data.symmetries)
    return estimate(data, method, seed, settings or Settings(), Workspace())


def estimate_excess_entropy(
    positions: Any,
    box: Any,
    *,
    resolution: float | str = "auto",
    method: str = "ladder",
    seed: int = 0,
    periodic: bool | Sequence[bool] = True,
    species: Any = None,
    symmetries: Sequence[str] = (),
    settings: Settings | None = None,
) -> Estimate:
    """The entropy per particle in excess of an ideal gas of the same density, in nats.

    Args:
        positions: Shape (frames, particles, dim), or a list of frames, in time order.
        box: The side lengths. Along an open axis the particles lie between 0 and the side.
        resolution: Pixels per unit length. With "auto" the ladder has about 12 pixels between
            particles, and the chain uses none.
        method: "ladder", "compression" or "naive" in 2D; "chain" in 2D or 3D.
        seed: Fixes the networks' start and the samples.
        periodic: One flag, or one flag per axis.
        species: A label for each particle of each frame. The excess is then over an ideal mixture.
        symmetries: Any of "mirror", "half_turn" and "transpose".
        settings: Steps, critic, device and the like.

    Raises:
        ValueError: If the data or a setting cannot be used.
    """
    data = Particles(positions, box, species, periodic, symmetries)
    return estimate(data, method, seed, settings or Settings(), Workspace(), resolution)


def estimate(
    data: Snapshots | Particles,
    method: str,
    seed: int,
    settings: Settings,
    workspace: Workspace,
    resolution: float | str = "auto",
) -> Estimate:
    if not isinstance(settings, Settings):
        raise InputError("Give settings=mice.Settings(...), such as Settings(ladder=Ladder(...)).")
    require_choice("method", method, METHODS)
    seed, findings = require_seed(seed), Findings(notes=list(data.notes))
    workspace.progress("checking the data")
    if isinstance(data, Snapshots):
        ensemble = prepare_lattice(data, settings.split, seed, findings)
        result = _on_lattice(ensemble, method, settings, seed, workspace)
    else:
        result = _on_particles(data, resolution, method, settings, seed, workspace, findings)
    return replace(
        result, notes=tuple(findings.notes), warnings=(*findings.warnings, *result.warnings)
    )


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _torch(settings: Settings) -> AbstractContextManager[None]:
    from mice.training.fit import torch_state

    return torch_state(settings.threads)


def _on_lattice(
    ensemble: Ensemble, method: str, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    # Imported here, since the networks take seconds to load and bad input should not wait.
    if method == "ladder":
        from mice.ladder.estimator import estimate_ladder

        with _torch(settings):
            result = estimate_ladder(ensemble, settings, seed, workspace)
    elif method == "chain":
        from mice.chain.sites.estimator import estimate_chain

        with _torch(settings):
            result = estimate_chain(ensemble, settings, seed, workspace)
    else:
        from mice.baselines import estimate_compression, estimate_naive

        result = (estimate_naive if method == "naive" else estimate_compression)(ensemble, seed)
    return replace(result, effective_snapshots=ensemble.splits.effective)


def _on_particles(
    particles: Particles,
    resolution: float | str,
    method: str,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Estimate:
    pixels = None
    if not _is_auto(resolution):
        pixels = require_number("resolution (auto, or pixels per unit length)", resolution, 1e-30)
    particles = checked_particles(particles, findings)
    if method == "chain":
        if particles.species is not None:
            raise InputError("The chain does not tell species apart. Use method=ladder for that.")
        from mice.chain.fluid.estimator import estimate_particle_chain

        with _torch(settings):
            result = estimate_particle_chain(particles, pixels, settings, seed, workspace, findings)
    else:
        pixels = pixels or automatic_resolution(particles)
        ensemble = prepare_raster(particles, pixels, settings.split, findings)
        result = _on_lattice(ensemble, method, settings, seed, workspace)
    per_volume = result.entropy * number_density(particles)
    return replace(result, resolution=pixels, entropy_per_volume=per_volume)

"""Snapshots in, an entropy out: the one path that the functions and the command share."""

from dataclasses import replace

from mice.checks import require_choice, require_seed
from mice.errors import InputError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.methods.for_lattices import estimate_lattice
from mice.methods.for_particles import Treatment, estimate_particles
from mice.settings import METHODS, Settings
from mice.snapshots import Snapshots
from mice.training.workspace import Workspace
from mice.trajectory import Particles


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

"""Snapshots in, an entropy out: the one path that the functions and the command share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mice.checks import is_auto, require_seed
from mice.errors import InputError, UnsuitedError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.methods.for_lattices import LatticeProblem
from mice.methods.for_particles import ParticleProblem, Treatment
from mice.methods.table import METHODS, Method, find_method, first_choice
from mice.settings import Settings
from mice.snapshots import Snapshots
from mice.training.workspace import Workspace
from mice.trajectory import Particles


def estimate(
    data: Snapshots | Particles,
    method: str | Method,
    seed: int,
    settings: Settings,
    workspace: Workspace,
    treatment: Treatment | None = None,
) -> Estimate:
    chosen = find_method(method)
    seed, findings = begun(data.notes, seed, settings, workspace)
    given = settings, seed, workspace, findings, chosen is None
    if isinstance(data, Snapshots):
        result = _solve(LatticeProblem(data, *given), chosen or first_choice(None))
    else:
        problem = ParticleProblem(data, treatment or Treatment(), *given)
        first = first_choice(problem.particles.cells.shape[1], bool(problem.treatment.pixels))
        result = _solve(problem, chosen or first)
    return findings.attached(result)


def as_snapshots(snapshots: Any, **given: Any) -> Snapshots:
    """With what is `given` in place of their own declarations, which "auto" keeps."""
    if isinstance(snapshots, Particles):
        raise InputError("These are particles. Give them to mice.estimate_excess_entropy.")
    data = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
    return replace(data, **{name: value for name, value in given.items() if not is_auto(value)})


def begun(
    notes: Sequence[str], seed: int, settings: Settings, workspace: Workspace
) -> tuple[int, Findings]:
    """The checked seed, and the findings of an estimate, starting with its data's notes."""
    if not isinstance(settings, Settings):
        raise InputError("Give settings=mice.Settings(...), such as Settings(ladder=Ladder(...)).")
    seed = require_seed(seed)
    workspace.progress("checking the data")
    return seed, Findings(alert=workspace.alert).add(notes)


def _solve(problem: LatticeProblem | ParticleProblem, method: Method) -> Estimate:
    """Under auto, a method that the data does not suit makes way for the next."""
    try:
        return replace(_apply(problem, method), method=method.name)
    except UnsuitedError as error:
        if not problem.automatic or method.then is None:
            raise
        turn = f"{error.cause} The {method.then} gives the result instead."
    problem.findings.note("next_method", turn)
    problem.workspace.alert(turn)
    problem.workspace.fall_back()
    return _solve(problem, METHODS[method.then])


def _apply(problem: LatticeProblem | ParticleProblem, method: Method) -> Estimate:
    lattice = isinstance(problem, LatticeProblem)
    if estimator := method.lattice if lattice else method.particles:
        return problem.finished(estimator(problem, **method.options))
    if isinstance(problem, ParticleProblem) and method.pixels:
        given = problem.settings, problem.seed, problem.workspace, problem.findings
        pixels = LatticeProblem(None, *given, automatic=False, ensemble=problem.pixels())
        return problem.finished(_apply(pixels, method))
    suited = "particles" if lattice else "lattices"
    raise InputError(f"The {method.name} is for {suited}. Use method=auto.")

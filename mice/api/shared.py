"""Snapshots in, an entropy out: the one path that the functions and the command share."""

from dataclasses import replace

from mice.checks import require_seed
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
    if not isinstance(settings, Settings):
        raise InputError("Give settings=mice.Settings(...), such as Settings(ladder=Ladder(...)).")
    chosen, findings = find_method(method), Findings().add(data.notes)
    given = settings, require_seed(seed), workspace, findings, chosen is None
    workspace.progress("checking the data")
    if isinstance(data, Snapshots):
        result = _solve(LatticeProblem(data, *given), chosen or first_choice(None))
    else:
        problem = ParticleProblem(data, treatment or Treatment(), *given)
        first = first_choice(problem.particles.cells.shape[1], bool(problem.treatment.pixels))
        result = _solve(problem, chosen or first)
    findings.add(result.notes).add(result.warnings, "warning")
    return replace(result, notes=tuple(findings.notes), warnings=tuple(findings.warnings))


def _solve(problem: LatticeProblem | ParticleProblem, method: Method) -> Estimate:
    """Under auto, a method that the data does not suit makes way for the next."""
    try:
        return replace(_apply(problem, method), method=method.name)
    except UnsuitedError as error:
        if not problem.automatic or method.then is None:
            raise
        turn = f"{error.cause} The {method.then} gives the result instead."
    problem.findings.note("next_method", turn)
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

"""Snapshots in, a result out: the paths that the functions and the command share.

Each imports its own estimators, and torch only once the data has passed its checks.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mice.errors import InputError, UnsuitedError, require_choice, require_seed
from mice.estimate import Estimate, Information, LocalEntropy
from mice.findings import Findings
from mice.methods.for_lattices import LatticeProblem
from mice.methods.table import METHODS, Method, find_method, first_choice
from mice.settings import Settings
from mice.snapshots import Snapshots, Treatment
from mice.training.workspace import Context, Workspace
from mice.trajectory import Particles

if TYPE_CHECKING:
    from mice.methods.for_particles import ParticleProblem


def begun(settings: Settings | None, seed: int, workspace: Workspace | None = None) -> Context:
    if not isinstance(settings := settings or Settings(), Settings):
        raise InputError("Give settings=mice.Settings(...), such as Settings(ladder=Ladder(...)).")
    seed, workspace = require_seed(seed), Workspace() if workspace is None else workspace
    workspace.progress("checking the data")
    return Context(settings, seed, workspace, Findings(alert=workspace.alert))


def estimate(
    data: Snapshots | Particles,
    method: str | Method,
    seed: int,
    settings: Settings | None,
    workspace: Workspace | None = None,
    treatment: Treatment | None = None,
) -> Estimate:
    chosen, context = find_method(method), begun(settings, seed, workspace)
    findings = context.findings.add(data.notes)
    if isinstance(data, Snapshots):
        lattice = LatticeProblem(data, context, automatic=not chosen)
        return findings.attached(_solve(lattice, chosen or first_choice(None)))
    from mice.methods.for_particles import ParticleProblem

    problem = ParticleProblem(data, treatment or Treatment(), context, automatic=not chosen)
    first = first_choice(problem.particles.cells.shape[1], bool(problem.treatment.pixels))
    return findings.attached(_solve(problem, chosen or first))


def _solve(problem: "LatticeProblem | ParticleProblem", method: Method) -> Estimate:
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


def _apply(problem: "LatticeProblem | ParticleProblem", method: Method) -> Estimate:
    lattice = isinstance(problem, LatticeProblem)
    if estimator := method.lattice if lattice else method.particles:
        return problem.finished(estimator(problem, **method.options))
    if not isinstance(problem, LatticeProblem) and method.pixels:
        pixels = LatticeProblem(None, problem.context, automatic=False, ensemble=problem.pixels())
        return problem.finished(_apply(pixels, method))
    suited = "particles" if lattice else "lattices"
    raise InputError(f"The {method.name} is for {suited}. Use method=auto.")


def local_entropy_in(data: Snapshots, method: str, context: Context) -> tuple[LocalEntropy, Any]:
    """Also gives a picture of the middle snapshot: the first of each site's coded numbers."""
    from mice.local.field import as_features, field_of

    require_choice("method (of a map)", method, ("auto", "chain"))
    field = field_of(data, context.seed, context.findings.add(data.notes))
    from mice.lattice.device import as_tensor
    from mice.local.entropy import estimate_local

    with context.torch_state(heavy=True):
        found = estimate_local(field, context)
    picture = as_features(field.sites, as_tensor(field.values[len(field.values) // 2]))[..., 0]
    found = replace(found, estimate=context.findings.attached(found.estimate))
    return found, np.where(field.mask, picture, np.nan)


def information_in(
    a: Snapshots, b: Snapshots | None, regions: Any, method: str, context: Context
) -> Information:
    from mice.information.regions import between_regions
    from mice.local.field import field_of

    if (b is None) == (regions is None):
        raise InputError("Give either a second field or regions=(A, B), and not both.")
    require_choice("method", method, ("auto", "ladder" if b is None else "chain"))
    seed, findings = context.seed, context.findings.add([*a.notes, *(b.notes if b else ())])
    if b is None:
        return findings.attached(between_regions(a, regions, context))
    first, second = field_of(a, seed, findings), field_of(b, seed + 1000, findings)
    from mice.information.fields import between_fields

    with context.torch_state(heavy=True):
        return findings.attached(between_fields(first, second, context))

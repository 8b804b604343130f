"""The estimators of a lattice, and the choice among them."""

from dataclasses import replace

from mice.baselines import along_curve, estimate_compression, estimate_naive
from mice.errors import InputError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.lattice.ensemble import Ensemble
from mice.lattice.preparation import prepare_lattice
from mice.settings import Settings
from mice.snapshots import Snapshots
from mice.training.workspace import Workspace


def estimate_lattice(
    snapshots: Snapshots,
    method: str,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Estimate:
    if method == "surrogate":
        raise InputError("The surrogate is for particles. Use method=ladder or method=chain.")
    if method == "auto" and settings.ladder.only is not None:
        method = "ladder"
    # A chain that began by taking every place for a like site, as the ladder does, goes on so.
    begun = workspace.load("chain") if method == "chain" else None
    view = "ladder" if begun and not begun.get("hyper_parameters") else method
    ensemble = prepare_lattice(snapshots, settings.split, seed, findings, view)
    if method == "auto":
        method = "ladder" if ensemble.is_regular else "chain"
        if not ensemble.is_regular:
            need = "a full grid" if ensemble.homogeneous else "sites that are all alike"
            workspace.fall_back()
            findings.notes.append(f"The chain gives the result, since the ladder needs {need}.")
    return estimate_ensemble(ensemble, method, settings, seed, workspace)


def estimate_ensemble(
    ensemble: Ensemble, method: str, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    if method in ("naive", "compression"):
        baseline = estimate_naive if method == "naive" else estimate_compression
        result = baseline(ensemble if ensemble.masks is None else along_curve(ensemble), seed)
    else:
        from mice.chain.sites.estimator import estimate_chain
        from mice.ladder.critics import is_light
        from mice.ladder.estimator import estimate_ladder
        from mice.training.fit import torch_state

        heavy = method == "ladder" and not is_light(settings.critic, ensemble.sites)
        with torch_state(settings.threads, heavy):
            estimator = estimate_ladder if method == "ladder" else estimate_chain
            result = estimator(ensemble, settings, seed, workspace)
    return replace(result, method=method, effective_snapshots=ensemble.splits.effective)

"""The estimators of a lattice, and the choice among them."""

from dataclasses import replace

from mice.baselines import estimate_compression, estimate_naive
from mice.errors import InputError
from mice.estimate import Estimate, Findings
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
    ensemble = prepare_lattice(snapshots, settings.split, seed, findings)
    return estimate_ensemble(
        ensemble, "ladder" if method == "auto" else method, settings, seed, workspace
    )


def estimate_ensemble(
    ensemble: Ensemble, method: str, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    if method in ("naive", "compression"):
        result = (estimate_naive if method == "naive" else estimate_compression)(ensemble, seed)
    else:
        from mice.chain.sites.estimator import estimate_chain
        from mice.ladder.estimator import estimate_ladder
        from mice.training.fit import torch_state

        with torch_state(settings.threads):
            estimator = estimate_ladder if method == "ladder" else estimate_chain
            result = estimator(ensemble, settings, seed, workspace)
    return replace(result, method=method, effective_snapshots=ensemble.splits.effective)

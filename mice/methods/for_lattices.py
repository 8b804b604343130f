"""A lattice, and the estimators that take it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mice.baselines import along_curve, estimate_compression, estimate_naive
from mice.errors import UnsuitedError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.lattice.ensemble import Ensemble
from mice.lattice.preparation import prepare_lattice
from mice.settings import Settings
from mice.snapshots import Snapshots
from mice.training.workspace import Workspace


@dataclass
class LatticeProblem:
    """Snapshots, or the pixels of particles as a ready `ensemble`.

    Where the method is `automatic`, an UnsuitedError makes way for the table's next one.
    """

    snapshots: Snapshots | None
    settings: Settings
    seed: int
    workspace: Workspace
    findings: Findings
    automatic: bool
    ensemble: Ensemble | None = None

    def __post_init__(self) -> None:
        self.automatic &= self.settings.ladder.only is None

    def ladder(self) -> Estimate:
        ensemble = self._prepared("ladder")
        if not ensemble.is_regular:
            need = "a full grid" if ensemble.homogeneous else "sites that are all alike"
            raise UnsuitedError(f"The ladder needs {need}.")
        from mice.ladder.critics import is_light
        from mice.ladder.estimator import estimate_ladder

        heavy = not is_light(self.settings.critic, ensemble.sites)
        return self._trained(estimate_ladder, ensemble, heavy)

    def chain(self) -> Estimate:
        # A chain that began by taking every place for a like site, as the ladder does, goes on so.
        begun = self.workspace.load("chain")
        ensemble = self._prepared(
            "ladder" if begun and not begun.get("hyper_parameters") else "chain"
        )
        from mice.chain.sites.estimator import estimate_chain

        return self._trained(estimate_chain, ensemble)

    def compression(self) -> Estimate:
        return self._baseline(estimate_compression)

    def naive(self) -> Estimate:
        return self._baseline(estimate_naive)

    def finished(self, result: Estimate) -> Estimate:
        return replace(result, effective_snapshots=self.ensemble and self.ensemble.splits.effective)

    def _prepared(self, view: str) -> Ensemble:
        if self.ensemble is None:
            assert self.snapshots is not None
            given = self.snapshots, self.settings.split, self.seed, self.findings
            self.ensemble = prepare_lattice(*given, "auto" if self.automatic else view)
        return self.ensemble

    def _baseline(self, estimator: Callable[[Ensemble, int], Estimate]) -> Estimate:
        ensemble = self._prepared("baseline")
        return estimator(ensemble if ensemble.masks is None else along_curve(ensemble), self.seed)

    def _trained(self, estimator: Any, ensemble: Ensemble, heavy: bool = False) -> Estimate:
        from mice.training.fit import torch_state

        with torch_state(self.settings.threads, heavy):
            return estimator(ensemble, self.settings, self.seed, self.workspace)

"""A lattice, and the estimators that take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mice.baselines import along_curve, estimate_compression, estimate_naive
from mice.errors import UnsuitedError, is_auto
from mice.estimate import Estimate
from mice.findings import Finding
from mice.lattice.counting import independent_entropy
from mice.lattice.ensemble import Ensemble
from mice.lattice.preparation import prepare_lattice
from mice.lattice.region import MOST_UNITS
from mice.snapshots import Snapshots
from mice.statistics.error_model import FITTED
from mice.training.workspace import Context

SETTLED = 0.001  # The precision that is aimed at, in nats a site.
FEWEST_AUDIT_STEPS = 50


@dataclass
class LatticeProblem:
    """Snapshots, or the pixels of particles as a ready `ensemble`.

    Where the method is `automatic`, an UnsuitedError makes way for the table's next one.
    """

    snapshots: Snapshots | None
    context: Context
    automatic: bool
    ensemble: Ensemble | None = None
    deep: Any = None  # The deep chain, if its audit has beaten the ladder.

    def __post_init__(self) -> None:
        self.settings, self.seed, self.workspace, self.findings = self.context
        self.automatic &= self.settings.ladder.only is None

    def ladder(self) -> Estimate:
        ensemble, ladder = self._prepared("ladder"), self.settings.ladder
        if not ensemble.is_regular:
            need = "a full grid" if ensemble.homogeneous else "sites that are all alike"
            raise UnsuitedError(f"To cut its blocks, the ladder needs {need}.")
        if self.automatic and _has_vectors(ensemble) and not self.workspace.load("site"):
            raise UnsuitedError("The ladder is slow to learn sites of several numbers.")
        from mice.ladder.critics import is_light
        from mice.ladder.estimator import estimate_ladder

        site = None
        if ensemble.sites.channels > 1 and ladder.only is None:
            from mice.chain.sites.estimator import entropy_of_channels

            site = self._trained(entropy_of_channels)
        heavy = not is_light(self.settings.critic, ensemble.sites)
        result = self._trained(estimate_ladder, site, heavy=heavy)
        # A critic of the user's own, or the paper's, is there to be tried, and is not overruled.
        if self.automatic and ladder.audit_steps and not (heavy or _is_settled(result, ensemble)):
            deep = self._audited(ladder.audit_steps)
            if _is_promising(deep.audit, result):
                self.deep = deep
                gave = f"The ladder gave {result.entropy:.4f} ± {result.error:.4f}"
                raise UnsuitedError(f"{gave}, and a short run of the deep chain did better.")
        return result

    def chain(self) -> Estimate:
        # A chain that began by taking every place for a like site, as the ladder does, goes on so.
        begun, chain = self.workspace.load("chain"), self.settings.chain
        older = begun and not begun.get("hyper_parameters")
        ensemble = self._prepared("ladder" if older else "chain")
        if ensemble.sites.spacing or chain.layers == 0:
            return _bounded(self._window(), ensemble)
        # The window alone overfits sites of several numbers, but can span a small box.
        wide = _has_vectors(ensemble) and ensemble.homogeneous and min(ensemble.sides) >= 8
        if self.deep or not is_auto(chain.layers) or (wide and not begun):
            deep = self.deep or self._audited(max(chain.audit_steps, FEWEST_AUDIT_STEPS))
            return _bounded(self._finish(deep), ensemble)
        if not chain.audit_steps:
            return _bounded(self._window(), ensemble)
        deep = self._audited(chain.audit_steps)
        # A short line may be a list of units, whose couplings the deep chain does not reach.
        spatial = len(ensemble.sides) > 1 or ensemble.sides[0] > MOST_UNITS
        detected = spatial and self.snapshots is not None and is_auto(self.snapshots.homogeneous)
        found = []
        if detected and not ensemble.homogeneous and deep.suffices and not begun:
            found.append(self._finish(deep))
        if not (found and deep.suffices):
            found.append(self._window())
            if len(found) == 1 and _is_promising(deep.audit, found[0]):
                found.append(self._finish(deep))
        return _bounded(min(found, key=lambda each: each.entropy + each.error), ensemble)

    def baseline(self, name: str) -> Estimate:
        estimator = {"compression": estimate_compression, "naive": estimate_naive}[name]
        ensemble = self._prepared("baseline").unfolded()
        return estimator(ensemble if ensemble.masks is None else along_curve(ensemble), self.seed)

    def finished(self, result: Estimate) -> Estimate:
        effective = self.ensemble.splits.effective if self.ensemble else None
        return replace(result, effective_snapshots=effective)

    def _prepared(self, view: str) -> Ensemble:
        if self.ensemble is None:
            assert self.snapshots is not None
            given = self.snapshots, self.settings.split, self.seed, self.findings
            self.ensemble = prepare_lattice(*given, "auto" if self.automatic else view)
        return self.ensemble

    def _trained(self, estimator: Callable[..., Any], *more: Any, heavy: bool = False) -> Any:
        with self.context.torch_state(heavy):
            return estimator(self.ensemble, self.context, *more)

    def _window(self) -> Estimate:
        from mice.chain.sites.estimator import estimate_window_chain

        return self._trained(estimate_window_chain)

    def _audited(self, steps: int) -> Any:
        from mice.chain.sites.deep_estimator import DeepChain

        return self._trained(DeepChain, steps)

    def _finish(self, deep: Any) -> Estimate:
        return self._trained(lambda *_: deep.estimate())


def _has_vectors(ensemble: Ensemble) -> bool:
    """Channels, or directions on more than a line."""
    return ensemble.sites.channels > 1 or bool(ensemble.sites.shape and ensemble.sides[1:])


def _is_settled(ladder: Estimate, ensemble: Ensemble) -> bool:
    """Whether the deep chain need not audit it. The ladder is at its best on spins and fields
    whose order shows in pairs of neighbours; a rule or a constraint may show in none."""
    paired = min(map(abs, ensemble.sites.correlations)) > 0.05 and ensemble.sites.states <= 2
    reversible = len(ensemble.symmetries.moves) > 1  # No rule has a direction then.
    return _doubt(ladder) < (SETTLED if paired else 0) * (2 if reversible else 1)


def _is_promising(audit: Estimate, other: Estimate) -> bool:
    """Whether the deep chain, trained on, is likely to give the better estimate."""
    noise = max(each.error_parts["sampling"] for each in (audit, other))
    margin = max(noise, SETTLED / 2) + audit.error_parts["extrapolation"]
    doubtful = _doubt(other) > max(2 * SETTLED, _doubt(audit))
    return audit.entropy < other.entropy + (other.error if doubtful else -margin)


def _doubt(estimate: Estimate) -> float:
    """The error beyond sampling."""
    return math.hypot(estimate.error_parts["training"], estimate.error_parts["extrapolation"])


def _bounded(result: Estimate, ensemble: Ensemble) -> Estimate:
    """At most the entropy of independent sites. What the network lost to that is no error."""
    if ensemble.sites.spacing or (bound := independent_entropy(ensemble)) >= result.entropy:
        return result
    unseen = FITTED / 2 / ensemble.training_sites
    left = result.error_parts["training"] - (result.entropy - bound)
    parts = {**result.error_parts, "training": max(left, unseen)}
    error, bulk = math.hypot(*parts.values()), min(bound, result.bulk_entropy)
    note = Finding("No network did better than independent sites.", "independent_sites")
    result = replace(result, entropy=bound, error=error, bulk_entropy=bulk, bulk_error=error)
    warnings = result.warnings if left > unseen else ()
    return replace(result, error_parts=parts, notes=(note,), warnings=warnings)

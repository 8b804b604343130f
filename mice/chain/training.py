"""What the chains share: the module that trains one, and its check against a standard one."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from mice.settings import Chain
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement, paired_gain
from mice.training.module import BoundModule
from mice.training.stage import Stage, run_stage
from mice.training.stream import Batch
from mice.training.workspace import Context

LogDensity = Callable[[Batch], Tensor]


class ChainModule(BoundModule):
    """Raises ⟨ln p(site | earlier sites)⟩, which is at most minus the entropy per site."""

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bound = self.network(batch).mean()
        return -bound, bound

    def description(self) -> dict[str, Any]:
        return getattr(self.network, "description", {})


def run_audited(
    stage: Callable[[str, Chain], Stage], context: Context
) -> tuple[Measurement, Shortfall]:
    """The audit is brief, so it catches a network that settings have starved, and no more."""
    result, weak = run_stage(stage("chain", context.settings.chain), context)[0], 0.0
    if steps := context.settings.chain.audit_steps:
        audit = run_stage(stage("audit", Chain(steps=steps)), context)[0]
        weak = paired_gain(audit, result)
    return result, Shortfall(result.unfinished, result.overfit, weak)

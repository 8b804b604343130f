"""Train a chain, and check it against a standard one."""

from collections.abc import Callable

from mice.settings import Chain, Settings
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement, paired_gain
from mice.training.stage import Stage, run_stage
from mice.training.workspace import Workspace


def run_audited(
    stage: Callable[[str, Chain], Stage], settings: Settings, workspace: Workspace
) -> tuple[Measurement, Shortfall]:
    """The audit is brief, so it catches a network that settings have starved, and no more."""
    result, weak = run_stage(stage("chain", settings.chain), settings, workspace)[0], 0.0
    if steps := settings.chain.audit_steps:
        audit = run_stage(stage("audit", Chain(steps=steps)), settings, workspace)[0]
        weak = paired_gain(audit, result)
    return result, Shortfall(result.unfinished, result.overfit, weak)

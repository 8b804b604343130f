"""What is learnt about the data on the way to an estimator."""

from dataclasses import dataclass, field

__all__ = ["Findings"]


@dataclass
class Findings:
    """`notes` say what was detected or assumed; `warnings` give reasons to doubt the result."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

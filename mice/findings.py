"""What a user is told beside a result: what was assumed, and reasons to doubt the number."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeVar

Severity = Literal["note", "warning"]
Result = TypeVar("Result", bound=Any)


class Finding(str):
    """A message. Programs go by its `code` and `severity`, since the words may change.

    Args:
        text: What was detected or assumed; or a reason for doubt, with its remedy.
        code: Its kind, such as "drift" or "duplicates".
        severity: "note" or "warning".

    Returns:
        A string that also has the attributes `code` and `severity`.

    Example:
        >>> finding = mice.Finding("The snapshots drift.", "drift", "warning")
        >>> finding.code, finding.startswith("The")
        ('drift', True)
    """

    code: str
    severity: Severity

    def __new__(cls, text: str, code: str = "other", severity: Severity = "note") -> Self:
        finding = super().__new__(cls, text)
        finding.code, finding.severity = code, severity
        return finding


def warning(code: str, text: str) -> Finding:
    return Finding(text, code, "warning")


def codes(texts: Iterable[str]) -> list[str]:
    return [getattr(text, "code", "other") for text in texts]


@dataclass
class Findings:
    """Those of one reading or one estimate, each once and in the order in which they came."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    alert: Callable[[str], None] | None = None
    """Is told each warning at once, since the result may be minutes away."""

    def note(self, code: str, text: str) -> None:
        self.add([Finding(text, code)])

    def warn(self, code: str, text: str) -> None:
        self.add([warning(code, text)])

    def add(self, texts: Iterable[str], severity: Severity = "note") -> Self:
        """A plain string, as from a user's own system, gets this severity."""
        for text in texts:
            finding = text if isinstance(text, Finding) else Finding(text, severity=severity)
            kept = self.notes if finding.severity == "note" else self.warnings
            if finding not in kept:
                kept.append(finding)
                if self.alert and kept is self.warnings:
                    self.alert(f"warning: {finding}")
        return self

    def attached(self, result: Result) -> Result:
        """The result with these findings before its own."""
        both = Findings([*self.notes], [*self.warnings]).add(result.notes)
        both.add(result.warnings, "warning")
        return replace(result, notes=tuple(both.notes), warnings=tuple(both.warnings))

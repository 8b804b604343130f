"""The absolute entropy alone."""

from mice.estimate import Estimate
from mice.findings import Findings
from mice.thermodynamics.free_energy import GAS_CONSTANT
from mice.thermodynamics.summary import summarise
from mice.trajectory import Particles

__all__ = ["GAS_CONSTANT", "absolute_entropy"]


def absolute_entropy(data: Particles, found: Estimate, temperature: float | None) -> float | None:
    return summarise(data, found, temperature, 0, Findings())["absolute_entropy"]

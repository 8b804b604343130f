"""The model q ∝ e^(−U), where U = θ·φ is a sum of terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mice.dynamics.potential import Potential, tabulate
from mice.settings import Surrogate
from mice.surrogate.terms import TERMS, Term


@dataclass(frozen=True, eq=False)
class Model:
    terms: Sequence[Term]
    weights: np.ndarray  # θ, term after term.
    curvature: float  # The mean of ∂²U/∂x² in the data.
    score: float  # The fit's loss per particle on the validation split; lower is better.
    beta: float = 0.0  # If it was fitted to forces, 1/kT in their units.
    jackknife: Sequence[np.ndarray] | np.ndarray = ()  # θ without each quarter of the data in turn.

    @property
    def name(self) -> str:
        return " and ".join(term.name for term in self.terms)

    @property
    def key(self) -> str:
        """In the names of its stages."""
        last = self.terms[-1]
        return last.name.replace(" ", "_") + suffix(last.settings, bool(self.beta))

    @property
    def is_many_body(self) -> bool:
        return self.potential.weights.size > 0

    @cached_property
    def potential(self) -> Potential:
        ends = np.cumsum([term.size for term in self.terms])
        many_body: dict[str, Any] = {}

        def pairs(r: np.ndarray) -> Any:
            parts = zip(self.terms, np.split(self.weights, ends[:-1]), strict=True)
            tables = [term.table(weights, r) for term, weights in parts]
            many_body.update(item for table in tables for item in table.many_body.items())
            return sum(table.pairs for table in tables)

        return tabulate(pairs, self.terms[0].settings.cutoff)._replace(**many_body)


def suffix(settings: Surrogate, forces: bool) -> str:
    """What tells one fit of a run from another, in the names of stages."""
    within = f"_within_{settings.cutoff:.3g}" * (settings.cutoff != Surrogate.cutoff)
    return within + "_of_forces" * forces


def nested_terms(
    core: np.ndarray, dim: int, settings: Surrogate, molecular: bool = False
) -> list[list[Term]]:
    """The terms of each model to fit: those of the last, and one more that may be left out."""
    made = (kind(core, dim, settings, molecular) for kind in TERMS if kind.turns or not molecular)
    terms = [term for term in made if term.wanted]
    return [terms[:count] for count in range(1, len(terms) + 1)]

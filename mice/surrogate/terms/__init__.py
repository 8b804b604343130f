"""The terms of the model. A new one is a module, and an entry in `TERMS`."""

from mice.surrogate.terms.base import Table, Term
from mice.surrogate.terms.pairs import Pairs
from mice.surrogate.terms.triplets import Triplets

__all__ = ["TERMS", "Table", "Term"]

TERMS: list[type[Term]] = [Pairs, Triplets]

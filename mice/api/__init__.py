"""The functions that users call."""

from mice.api.lattices import estimate_entropy
from mice.api.measures import local_entropy, mutual_information
from mice.api.particles import estimate_excess_entropy, estimate_free_energy
from mice.api.shared import estimate

__all__ = [
    "estimate",
    "estimate_entropy",
    "estimate_excess_entropy",
    "estimate_free_energy",
    "local_entropy",
    "mutual_information",
]

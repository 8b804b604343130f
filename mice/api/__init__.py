"""The functions that users call."""

from mice.api.lattices import estimate_entropy, local_entropy, mutual_information  # noqa: F401
from mice.api.particles import estimate_excess_entropy, estimate_free_energy  # noqa: F401
from mice.api.shared import estimate  # noqa: F401

"""The error beyond sampling noise, and its empirical factors. The benchmarks test them."""

import math
from dataclasses import dataclass

from mice.estimate import Estimate
from mice.findings import Finding, warning

UNFINISHED = {"annealed": 2, "averaged": 1.5}
"""A shortfall that goes as 1/√steps is about twice what the second half of training gained. That
of a running average falls faster."""

OVERFIT = 0.5  # Fitting noise raises the training bound and lowers the held-out one about equally.

FITTED = 400
"""About how many of the chain's parameters the data settles. Fitting p of them to N sites costs
p / 2N, which sampling noise hides from the gap between the splits."""

COUNT_BIAS = 0.5
"""The nats that a count's correction may miss for each block in a state seen only once."""

FALL = 4
"""By how much the change that a doubling makes falls with each one, once blocks are this wide."""

SHORT = 8  # A periodic side below this is too short for that fall to be trusted.

CORNERS = 0.5
"""The doubtful share of the constant c in a periodic box, which keeps the part of it that is order
and lacks the part that is corners."""

TILE_EDGES = 10
"""The chain knows the effect of a tile's edges, which the box lacks, to one part in so many."""

LARGE_BOX = 0.7
"""The constant, about ln 2, that is missed in reading a large periodic box as infinite."""

UNSEEN_ORDER, DENSE, MANY_BODY = 0.01, 0.0016, 0.1
"""What a fluid's chain misses: a share of its result; a term in its cube, as order comes to reach
beyond the slab; and a share of what lies beyond pair correlations, which it learns only in part."""

WIDE_GAP = 0.1  # Beyond this the chain's gap is itself too uncertain for an error bar alone.

CRYSTAL_GAP, GLASS_GAP = 0.025, 0.5
"""What a solid's chain misses, as a share of what it gains over independent sites."""

MEAN_SITES = 0.3
"""The doubtful share of the allowance for sites that are means over the same frames."""

SOLID_SIZE = 5.0
"""The solid's chain reads a box of N sites as infinite, which is off by about ln N over N."""

AUDIT = 1.0
"""The surrogate's gap over the divergence of one neighbourhood. Neighbourhoods overlap, which
counts a fault twice or more, and a small critic finds about half of it."""

MISMATCH = 0.5
"""The surrogate's gap over the difference in ⟨U⟩/N between its own samples and the data."""

MODEL = 0.002  # The share of the surrogate's result that is allowed for faults that no check shows.
TIME_STEP = 0.004  # What the length of a step may add to a fluid's integral of ⟨U⟩.

FINITE_SIZE = 1.5
"""A box of N particles differs from the bulk by about this over N: ½ ln S(0) for a liquid."""


def fluid_gap(entropy: float, pair_entropy: float) -> float:
    beyond_pairs = max(0.0, pair_entropy - entropy)
    return math.hypot(UNSEEN_ORDER * entropy, DENSE * entropy**3, MANY_BODY * beyond_pairs)


def noticeable(error: float, sampling: float, particles: bool) -> bool:
    """Whether a part of the error deserves a warning: twice the precision that is aimed at."""
    return error > max(0.04 if particles else 0.002, sampling)


@dataclass(frozen=True)
class Shortfall:
    """The parts of the training error, in the units of the estimate."""

    unfinished: float = 0.0  # What more training would bring, by the gain of its second half.
    overfit: float = 0.0  # Half the gap between the training and the held-out snapshots.
    weak: float = 0.0  # What an independent network gained over this one.
    counting: float = 0.0  # The bias left in the largest counted block.

    @property
    def total(self) -> float:
        return math.hypot(self.unfinished, self.overfit, self.weak, self.counting)

    def warnings(self, method: str, sampling: float, particles: bool) -> list[Finding]:
        width = "critic.width" if method == "ladder" else "chain.width"
        improving = noticeable(self.unfinished, sampling, particles)
        fewer = "" if improving else f", or lower {method}.steps"
        causes = {
            "still_improving": f"Still improving: more training may lower the entropy by "
            f"{self.unfinished:.2g}. Raise {method}.steps.",
            "overfitted": f"Overfitted: learning the training snapshots by heart cost about "
            f"{self.overfit:.2g}. Give more snapshots, declare their symmetries{fewer}.",
            "weak_network": f"The network is too weak: a check finds the entropy at least "
            f"{self.weak:.2g} too high. Raise {width} or {method}.steps.",
        }
        sized = zip(causes.items(), (self.unfinished, self.overfit, self.weak), strict=True)
        return [warning(*cause) for cause, size in sized if noticeable(size, sampling, particles)]

    def estimate(self, entropy: float, sampling: float, gap: float, particles: bool) -> Estimate:
        """A chain's result, whose `gap` is what no training would bring."""
        parts = {"sampling": sampling, "training": self.total, "extrapolation": gap}
        error, warnings = math.hypot(*parts.values()), self.warnings("chain", sampling, particles)
        return Estimate(entropy, error, entropy, (), tuple(warnings), parts, error)

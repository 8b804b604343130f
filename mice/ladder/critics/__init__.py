"""Critics: networks that score how well two blocks belong together.

A critic is a `torch.nn.Module`, built as `Critic(level=level, sites=sites, ...)`. It takes two
batches of blocks, each (N, depth, *seam) with depth 0 at the seam, and has one of:

- `embed(left, right)`, giving two (N, D) tensors whose dot products are the scores;
- `forward(left, right)`, giving the (N,) scores of the rows.
"""

from collections.abc import Callable
from typing import Any

from mice.ladder.critics.cnn import CnnCritic
from mice.ladder.critics.seam import SeamCritic
from mice.lattice.sites import Sites
from mice.targets import Target

__all__ = ["CnnCritic", "SeamCritic"]


def is_light(critic: Callable[..., Any] | None, sites: Sites) -> bool:
    """Whether it is the seam critic on a lattice, whose steps are small and soon suffice."""
    kind = critic.resolve() if isinstance(critic, Target) else getattr(critic, "func", critic)
    return kind in (None, SeamCritic) and not sites.spacing

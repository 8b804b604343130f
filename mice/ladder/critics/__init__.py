"""Critics: networks that score how well two blocks belong together.

A critic is a `torch.nn.Module`, built as `Critic(level=level, sites=sites, ...)`. It takes two
batches of blocks, each (N, depth, *seam) with depth 0 at the seam, and has one of:

- `embed(left, right)`, giving two (N, D) tensors whose dot products are the scores;
- `forward(left, right)`, giving the (N,) scores of the rows.
"""

from mice.ladder.critics.cnn import CnnCritic
from mice.ladder.critics.seam import SeamCritic

__all__ = ["CnnCritic", "SeamCritic"]

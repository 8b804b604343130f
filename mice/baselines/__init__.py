"""The estimates that the paper compares itself with."""

from mice.baselines.compression import estimate_compression
from mice.baselines.naive import estimate_naive

__all__ = ["estimate_compression", "estimate_naive"]

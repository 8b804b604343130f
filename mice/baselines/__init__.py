"""The estimates that the paper compares itself with."""

from mice.baselines.compression import estimate_compression
from mice.baselines.hilbert import along_curve
from mice.baselines.naive import estimate_naive

__all__ = ["along_curve", "estimate_compression", "estimate_naive"]

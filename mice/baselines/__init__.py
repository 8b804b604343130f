"""The estimates that the paper compares itself with."""

from mice.baselines.estimators import along_curve, estimate_compression, estimate_naive

__all__ = ["along_curve", "estimate_compression", "estimate_naive"]

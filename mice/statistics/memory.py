"""The former names."""

from mice.statistics.correlation import TimeCorrelation as Memory
from mice.statistics.correlation import first_occurrences
from mice.statistics.correlation import time_correlation as memory_of

__all__ = ["Memory", "first_occurrences", "memory_of"]

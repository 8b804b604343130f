"""Simulated systems. Each has `sample(seed)`, and `reference()` for its known entropy."""

from mice.systems.disks import Disks
from mice.systems.hard_disks import HardDisks
from mice.systems.ising import Ising
from mice.systems.triangular import Triangular
from mice.systems.xy import XY

__all__ = ["XY", "Disks", "HardDisks", "Ising", "Triangular"]

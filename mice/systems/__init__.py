"""Simulated systems. Each has `sample(seed)`, and `reference()` for its known entropy."""

from mice.systems.automaton import Automaton
from mice.systems.dimers import Dimers
from mice.systems.particles.disks import Disks
from mice.systems.particles.hard_disks import HardDisks
from mice.systems.particles.lennard_jones import LennardJones
from mice.systems.spins.heisenberg import Heisenberg
from mice.systems.spins.ising import Ising
from mice.systems.spins.triangular import Triangular
from mice.systems.spins.xy import XY

__all__ = [
    "XY",
    "Automaton",
    "Dimers",
    "Disks",
    "HardDisks",
    "Heisenberg",
    "Ising",
    "LennardJones",
    "Triangular",
]

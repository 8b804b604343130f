"""The released path of `SpinSystem`."""

from mice.systems.spins.torus import SQUARE, TRIANGULAR, SpinSystem, neighbour_table

__all__ = ["SQUARE", "TRIANGULAR", "SpinSystem", "neighbour_table"]

"""The chain on a lattice."""

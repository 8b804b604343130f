"""Lattice snapshots, checked, coded and split for an estimator."""

"""Spin models on a torus."""

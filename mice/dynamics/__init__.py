"""Molecular dynamics of a model: integrators, and the forces that they take."""

"""Frames of particles, checked and made ready for an estimator."""

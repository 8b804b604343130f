"""Splits, correlation times, measurements and the error model."""

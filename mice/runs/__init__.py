"""Runs on disk: their folders, checkpoints, cached snapshots and loggers."""

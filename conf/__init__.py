"""Hydra's config groups, installed as `mice.conf`."""

"""How many cores there are to share out."""

import os

__all__ = ["usable_cores"]


def usable_cores() -> int:
    """Those that this process may run on, which a scheduler may have made fewer than all."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

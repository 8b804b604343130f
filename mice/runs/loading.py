"""Lightning takes seconds to load, which work that does not need it can use."""

import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

SWITCH = 1e-4
"""Seconds for which the loading may keep the interpreter from a kernel that has returned."""


@cache
def load_ahead() -> threading.Thread:
    """Start to load it on another thread. An import of it then waits for that one.

    Meanwhile nothing may list the loaded libraries, as threadpoolctl does: that can deadlock.
    """

    def load() -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH)
        with suppress(Exception):  # The import that needs it will say what is wrong.
            import_module("pytorch_lightning")
        sys.setswitchinterval(usual)

    import_module("torch")  # Here and now, since SciPy trips over one that is half loaded.
    (thread := threading.Thread(target=load, name="loading")).start()
    return thread

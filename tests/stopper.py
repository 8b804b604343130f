"""`stopper.py module:function call signal ...` runs `mice ...`, and signals it at that call."""

import importlib
import os
import signal
import sys

import mice.cli
import mice.training.fit

target, calls, number = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
del sys.argv[1:4]
module, _, path = target.partition(":")
*owners, name = path.split(".")
owner = importlib.import_module(module)
for each in owners:
    owner = getattr(owner, each)
original = getattr(owner, name)


def stop(*args, **kwargs):
    global calls
    calls -= 1
    if calls == 0:
        os.kill(os.getpid(), number)
    return original(*args, **kwargs)


setattr(owner, name, stop)
mice.training.fit.CHECKPOINT_SECONDS = 0 if number == signal.SIGKILL else 1e9
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits none.
mice.cli.main()

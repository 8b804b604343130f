"""Where torch works, and with what settings. It does not wait for Lightning to load."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch.backends import cudnn

from mice.errors import InputError

CUBLAS = "CUBLAS_WORKSPACE_CONFIG"


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cpu":
        return torch.device("cpu")
    index = name.partition(":")[2] or "0"
    if not index.isdigit() or int(index) >= torch.cuda.device_count():
        raise InputError(f"device is {name!r}, but torch finds no such GPU. Give device=cpu.")
    return torch.device("cuda", int(index))


@contextmanager
def torch_state(threads: int | str = "auto", heavy: bool = False) -> Iterator[None]:
    """Single precision and so many threads. The caller's settings and random state come back.

    "auto" is one unless the network is `heavy`: threads that meet after each small product gain
    little on an idle machine, and lose much on a busy one.
    """
    before, dtype = torch.get_num_threads(), torch.get_default_dtype()
    # What Trainer(deterministic=..., benchmark=...) sets for the whole process.
    strict = torch.are_deterministic_algorithms_enabled()
    warns, tuned = torch.is_deterministic_algorithms_warn_only_enabled(), cudnn.benchmark
    cublas = os.environ.get(CUBLAS)
    torch.set_num_threads(min(before, 4 if heavy else 1) if threads == "auto" else int(threads))
    torch.set_default_dtype(torch.float32)
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            yield
    finally:
        torch.set_num_threads(before)
        torch.set_default_dtype(dtype)
        if torch.are_deterministic_algorithms_enabled() or strict:  # The setter takes a second.
            torch.use_deterministic_algorithms(strict, warn_only=warns)
        cudnn.benchmark = tuned
        os.environ.pop(CUBLAS, None)
        os.environ.update({} if cublas is None else {CUBLAS: cublas})

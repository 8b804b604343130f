"""Seeds, and seeded work on several threads, which Ctrl-C can stop."""

import hashlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

import numpy as np
from joblib import cpu_count

from mice.errors import require_seed

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def derive_seed(*parts: object) -> int:
    """A seed that is a function of these names and numbers alone."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 2


def generators(seed: int, count: int) -> list[np.random.Generator]:
    """Independent generators. The first few do not depend on how many are asked for."""
    return np.random.default_rng(require_seed(seed)).spawn(count)


def stop_if_cancelled() -> None:
    """End this task if its `workers` have been left. Call it between short kernel calls."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


@contextmanager
def workers(count: int) -> Iterator[ThreadPoolExecutor]:
    """So many threads. What they have not finished on leaving is cancelled."""
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(count, "mice", setattr, (_worker, "cancelled", cancelled))
    try:
        yield pool
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def in_threads(
    task: Callable[[Item], Result], items: Iterable[Item], threads: int | str = "auto"
) -> list[Result]:
    """`task(item)` for each item, in order, using the cores that this process may run on."""
    if threads == 1:
        return [task(item) for item in items]
    with workers(cpu_count() if threads == "auto" else int(threads)) as pool:
        futures = [pool.submit(task, item) for item in items]
        pending = set(futures)
        while pending:
            # A signal that lands on a worker is handled only once this thread wakes.
            done, pending = wait(pending, timeout=0.5, return_when=FIRST_EXCEPTION)
            stop_if_cancelled()
            for future in done:
                future.result()
        return [future.result() for future in futures]


def prefetched(
    task: Callable[[Item], Result], items: Iterable[Item], threads: int | str = "auto"
) -> Iterator[Result]:
    """As `map`, with up to four threads that work a few items ahead of the caller."""
    if threads == 1:
        yield from map(task, items)
        return
    count = min(4, cpu_count()) if threads == "auto" else int(threads)
    with ThreadPoolExecutor(count) as pool:
        futures = (pool.submit(task, item) for item in items)
        waiting = deque(islice(futures, 2 * count))
        while waiting:
            waiting.extend(islice(futures, 1))
            yield waiting.popleft().result()

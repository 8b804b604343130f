"""Reading in a child process, so that a library's crash or hang becomes an error of ours.

A child serves one reading at a time, and is kept for the next. It ends with its parent.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import IO, Any

from mice.errors import InputError
from mice.readers.paths import reading

_idle: dict[int, list[Any]] = {}
"""The children that wait for work, by their parent: a forked process must start its own."""


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _limit(size: int) -> None:
    """Allow the processor time and the memory that the next frame of such a file could need."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        seconds = int(sum(os.times()[:2])) + 10 + size // 10**7
        wanted = {resource.RLIMIT_CPU: seconds, resource.RLIMIT_DATA: 2**30 + 100 * size}
        for kind, soft in (wanted | {resource.RLIMIT_CORE: 0}).items():
            resource.setrlimit(kind, (soft, resource.getrlimit(kind)[1]))


def _answers(folder: str, read: Callable[..., Any], path: Path, *more: Any) -> Iterator[Any]:
    os.chdir(folder)
    size = path.stat().st_size
    try:
        with reading(path):
            _limit(size)
            for item in read(path, *more):
                yield "item", item
                _limit(size)
    except MemoryError:
        cause = "it asks for more memory than its size can explain"
        yield "error", InputError(f"{path} may be cut or corrupt: {cause}.")
    except Exception as error:
        yield "error", error


def serve() -> None:
    """Send an item for each True, and an end for a False. Libraries' own output is discarded."""
    source, sink = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError):
        while True:
            for answer in _answers(*pickle.load(source)):
                _send(answer, sink)
                if not pickle.load(source):
                    break
            _send(("end", None), sink)


def _child() -> Any:
    waiting = _idle.setdefault(os.getpid(), [])
    while waiting:
        if (child := waiting.pop()).poll() is None:
            return child
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    settings = os.environ | threads | {"PYTHONPATH": path, "HDF5_USE_FILE_LOCKING": "FALSE"}
    return Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=settings)


def isolated(read: Callable[..., Iterable[Any]], path: Path, *more: Any) -> Iterator[Any]:
    """The items of `read(path, *more)`. Only our own messages are unpickled, never the file."""
    child, count, kind = _child(), 0, ""
    if h5py := sys.modules.get("h5py"):  # The child sees only what this process has written out.
        for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
            h5py.h5f.flush(file)

    def ask(message: Any) -> tuple[str, Any]:
        try:
            _send(message, child.stdin)
            return pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            cause = f"{path} is corrupt at frame {count}: the library that reads it crashed or hung"
            remedy = f" Read the frames before it, with frames=':{count}'." * (count > 0)
            raise InputError(f"{cause}.{remedy}") from error

    try:
        kind, value = ask((os.getcwd(), read, path, *more))
        while kind == "item":
            yield value
            kind, count = "", count + 1
            kind, value = ask(True)
        if kind == "error":
            raise value
    finally:
        with suppress(InputError):
            kind = ask(False)[0] if kind in ("item", "error") else kind
        if kind == "end":
            _idle[os.getpid()].append(child)
        else:
            child.kill()
            child.communicate()

"""Files that a program writes beside its positions, matched to them by the time step."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mice.readers.formats.blocks import is_cut
from mice.readers.paths import open_text
from mice.readers.tokens import is_number


class ByStep:
    """Looks up a stream of (step, value) in order. Both may go back in time, as at a restart."""

    def __init__(self, stream: Iterable[tuple[float, Any]]) -> None:
        self.stream, self.asked = self._ordered(stream), (0, -1.0)
        self.next = next(self.stream, None)

    @staticmethod
    def _ordered(stream: Iterable[tuple[float, Any]]) -> Iterator[tuple[tuple[int, float], Any]]:
        time = (0, -1.0)
        with suppress(EOFError):
            for step, value in stream:
                yield (time := (time[0] + (step <= time[1]), step)), value

    def __call__(self, step: float) -> Any:
        self.asked = (self.asked[0] + (step <= self.asked[1]), step)
        while self.next and self.next[0] < self.asked:
            self.next = next(self.stream, None)
        return self.next[1] if self.next and self.next[0] == self.asked else None


def existing(*paths: Path) -> Path | None:
    """The first that is there, perhaps compressed."""
    options = (Path(f"{path}{end}") for path in paths for end in ("", ".gz", ".xz", ".bz2"))
    return next((each for each in options if each.is_file() and each.stat().st_size), None)


def rows_by_step(path: Path | None, step: int = 0) -> dict[float, list[float]]:
    """The whole rows of a table of numbers, by the one in the column `step`."""
    if path is None:
        return {}
    with open_text(path) as stream:
        lines = [line for line in stream if line.strip() and is_number(line.split()[0])]
    if len(lines) > 1 and not lines[-1].endswith("\n") and is_cut(lines):
        lines.pop()
    rows = [line.split() for line in lines if len(line.split()) >= len(lines[0].split())]
    return {float(row[step]): [float(word) for word in row] for row in rows}

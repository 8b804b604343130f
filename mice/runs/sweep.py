"""The table that ends a sweep. Its jobs may run anywhere, so each leaves its line in a file."""

import json
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from rich.console import Console
from rich.table import Table


class SweepTable(Callback):
    """Learns the sweep's folder from Hydra, whose own last hook is skipped if a job has failed."""

    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: Any, **_: Any) -> None:
        SweepTable.folder = folder = Path(config.hydra.sweep.dir)
        for path in folder.glob("job_*.json"):
            path.unlink()


def leave_line(path: Path, overrides: list[str], output_dir: str, outcome: dict[str, str]) -> None:
    settings = dict(each.lstrip("+~").partition("=")[::2] for each in overrides)
    with suppress(OSError):
        path.write_text(json.dumps({"settings": settings, "in": output_dir, "outcome": outcome}))


def sweep_lines() -> list[dict[str, Any]]:
    lines = []
    for path in SweepTable.folder.glob("job_*.json") if SweepTable.folder else ():
        with suppress(ValueError):  # Its job was killed as it wrote.
            lines.append(json.loads(path.read_text()))
    return lines


def print_sweep(lines: list[dict[str, Any]]) -> None:
    """Sorted by the settings that vary, and followed by the command that makes the report."""
    keys = dict.fromkeys(key for line in lines for key in line["settings"])
    swept = [key for key in keys if len({line["settings"].get(key) for line in lines}) > 1]
    rows = [{k: _plain(e["settings"].get(k, "")) for k in swept} | e["outcome"] for e in lines]
    rows.sort(key=lambda row: [(isinstance(row[key], str), row[key]) for key in swept])
    headings = list(dict.fromkeys(key for row in rows for key in row))
    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(str(row.get(key, "")) for key in headings))
    console = Console(markup=False, highlight=False, emoji=False, width=400)
    console.print(table)
    for folder in sorted({line["in"] for line in lines}):
        console.print(f"For tables and figures: mice-report {shlex.quote(folder)}")


def _plain(text: str) -> float | str:
    try:
        number = float(f"{float(text):.12g}")
    except ValueError:
        return text
    return int(number) if number.is_integer() else number

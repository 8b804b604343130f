"""What a job shows in the terminal and writes in its log."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

THERMAL = {
    "quantum_term": ("quantum", "k_B per {}, to be added to the classical entropy"),
    "enthalpy": ("H", "eV per {}, the classical enthalpy"),
    "helmholtz_energy": ("F", "eV per {}, the classical Helmholtz energy"),
    "gibbs_energy": ("G", "eV per {}, the classical Gibbs energy"),
    "quantum_free_energy": ("quantum", "eV per {}, to be added to F or G"),
    "excess_free_energy": ("F excess", "k_BT per {}, over the ideal gas"),
}
OPEN_EDGES = "A running entropy is of two blocks cut out of the box, whose open edges raise it."

_plain_console = partial(Console, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Display:
    """Progress goes to stderr and the result to stdout. Text is never read as markup."""

    def __init__(self, progress: bool, live: bool) -> None:
        self.log, self.stage, self.shows_progress = Path(os.devnull), "", progress
        self.errors = _plain_console(stderr=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        hidden = not (progress and live and self.errors.is_terminal)
        self.bar = Progress(*columns, console=self.errors, transient=True, disable=hidden)
        self.task = self.bar.add_task("", total=None)

    def running(self) -> AbstractContextManager:
        return nullcontext() if self.bar.disable else self.bar

    def record(self, text: str) -> None:
        # A full disk is reported by the next checkpoint, with its remedy.
        with suppress(OSError), self.log.open("a", encoding="utf-8") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")

    def say(self, text: str) -> None:
        self.record(text)
        self.errors.print(text)

    def progress(self, stage: str, done: int, total: int | None) -> None:
        if stage != self.stage:
            self.stage = stage
            self.record(stage)
            if self.bar.disable and self.shows_progress and "," not in stage:
                self.errors.print(f"{stage.replace('_', ' ')} ...")
            self.bar.remove_task(self.task)
            self.task = self.bar.add_task(stage.replace("_", " "), total=total)
        self.bar.update(self.task, completed=done)

    def show(self, title: str, result: dict[str, Any]) -> None:
        with (console := _plain_console()).capture() as captured:
            console.print(title, style="bold")
            for note in result["notes"]:
                console.print(note, style="dim")
            if result["levels"]:
                console.print(_level_table(result["levels"]))
                last, entropy = result["levels"][-1]["entropy"], result["entropy"]
                if None not in (last, entropy) and last - entropy >= 1e-5:
                    console.print(OPEN_EDGES, style="dim")
            for line in _summary(result):
                console.print(line)
            for warning in result["warnings"]:
                console.print(f"warning: {warning}", style="yellow")
            console.print(f"stored in {self.log.parent}\n", style="dim")
        print(captured.get(), end="", flush=True)


def _with_error(numbers: dict[str, Any], key: str, error: str = "error", digits: int = 5) -> str:
    return f"{numbers[key]:.{digits}f} ± {numbers[error]:.{digits}f}"


def _level_table(levels: list[dict[str, Any]]) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading in ("blocks", "M", "", "running entropy"):
        table.add_column(heading, justify="right" if heading else "left")
    for level in levels:
        shapes = level["shape"], level.get("other") or level["shape"]
        blocks = " | ".join("x".join(map(str, shape)) for shape in shapes)
        running = "" if level["entropy"] is None else f"{level['entropy']:.5f}"
        table.add_row(blocks, _with_error(level, "information"), level["status"], running)
    return table


def outcome(result: dict[str, Any]) -> dict[str, str]:
    """A job's line in the table of its sweep."""
    if result["entropy"] is not None:
        cells = {"entropy": _with_error(result, "entropy")}
        cells |= {} if result["reference"] is None else {"exact": f"{result['reference']:.5f}"}
    elif found := result.get("details", {}).get("information"):
        cells = {"information": _with_error(found, "value")}
    else:
        cells = {"information": _with_error(result["levels"][0], "information")}
    return cells | ({"remark": f"{count} warning(s)"} if (count := len(result["warnings"])) else {})


def _summary(result: dict[str, Any]) -> Iterator[str]:
    entropy, exact, details = result["entropy"], result["reference"], result.get("details", {})
    if found := details.get("information"):
        yield f"information  {_with_error(found, 'value')} {found['unit']}"
    if entropy is None:
        return
    particles = result["entropy_per_volume"] is not None
    per = "molecule" if result.get("per") == "molecule" else "particle"
    unit = f"nats per {per}, over the ideal gas" if particles else "nats per site"
    yield f"entropy  {_with_error(result, 'entropy')} {unit}"
    if exact is not None:
        yield f"exact    {exact:.5f}   (difference {entropy - exact:+.5f})"
    if absolute := result.get("absolute_entropy"):
        molar, own = result["molar_entropy"], _with_error(result, "absolute_entropy", digits=3)
        error = result["error"] * molar / absolute
        yield f"absolute {own} k_B per {per}, or {molar:.2f} ± {error:.2f} J/(mol K), classically"
    thermal = result.get("free_energy") or result
    for key, (name, unit) in THERMAL.items():
        if thermal.get(key) is not None:
            yield f"{name:8} {_with_error(thermal, key, f'{key}_error', 4)} {unit.format(per)}"
    if (result["bulk_entropy"] != entropy or not particles) and result["bulk_error"] is not None:
        yield f"bulk     {_with_error(result, 'bulk_entropy', 'bulk_error')}"
    if particles:
        pixels = f"resolution {result['resolution']:g}" if result["resolution"] else "no pixels"
        yield f"density  {result['entropy_per_volume']:.5f} per unit area or volume, {pixels}"
    for key, name in (("pair_entropy", "S₂"), ("independent_sites", "independent sites")):
        if key in details:
            yield f"baseline {details[key]:.3f} ({name})"
    if parts := ", ".join(f"{name} {size:.5f}" for name, size in result["error_parts"].items()):
        yield f"error    {parts}"
    if result.get("method") == "local":
        yield "The map and the series are in local.npz, and mice-report draws them."

"""What a job shows in the terminal and writes in its log."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


class Display:
    """Progress goes to stderr and the result to stdout. Text is never read as markup."""

    def __init__(self, progress: bool, live: bool) -> None:
        self.log, self.stage, self.shows_progress = Path(os.devnull), "", progress
        self.errors = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self.bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self.errors,
            transient=True,
            disable=not (progress and live and self.errors.is_terminal),
        )
        self.task = self.bar.add_task("", total=None)

    @contextmanager
    def running(self) -> Iterator[None]:
        if self.bar.disable:
            yield
        else:
            with self.bar:
                yield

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
        console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        with console.capture() as captured:
            console.print(title, style="bold")
            for note in result["notes"]:
                console.print(note, style="dim")
            if result["levels"]:
                console.print(_level_table(result["levels"]))
                if reason := _why_it_differs(result):
                    console.print(reason, style="dim")
            for line in _summary(result):
                console.print(line)
            for warning in result["warnings"]:
                console.print(f"warning: {warning}", style="yellow")
            console.print(f"stored in {self.log.parent}\n", style="dim")
        print(captured.get(), end="", flush=True)


def _level_table(levels: list[dict[str, Any]]) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading in ("blocks", "M", "", "running entropy"):
        table.add_column(heading, justify="right" if heading else "left")
    for level in levels:
        shapes = level["shape"], level.get("other") or level["shape"]
        table.add_row(
            " | ".join("x".join(map(str, shape)) for shape in shapes),
            f"{level['information']:.5f} ± {level['error']:.5f}",
            level["status"],
            "" if level["entropy"] is None else f"{level['entropy']:.5f}",
        )
    return table


def outcome(result: dict[str, Any]) -> dict[str, str]:
    """A job's line in the table of its sweep."""
    cells, found = {}, result.get("details", {}).get("information")
    if result["entropy"] is not None:
        cells["entropy"] = f"{result['entropy']:.5f} ± {result['error']:.5f}"
        cells |= {} if result["reference"] is None else {"exact": f"{result['reference']:.5f}"}
    elif found:
        cells["information"] = f"{found['value']:.5f} ± {found['error']:.5f}"
    else:
        cells["information"] = "{information:.5f} ± {error:.5f}".format(**result["levels"][0])
    return cells | (
        {"remark": f"{len(result['warnings'])} warning(s)"} if result["warnings"] else {}
    )


def _why_it_differs(result: dict[str, Any]) -> str | None:
    last, entropy = result["levels"][-1]["entropy"], result["entropy"]
    if last is None or entropy is None or last - entropy < 1e-5:
        return None
    return "A running entropy is of two blocks cut out of the box, whose open edges raise it."


def _summary(result: dict[str, Any]) -> list[str]:
    if found := result.get("details", {}).get("information"):
        return [f"information  {outcome(result)['information']} {found['unit']}"]
    if result["entropy"] is None:
        return []
    particles = result["entropy_per_volume"] is not None
    per = "molecule" if result.get("per") == "molecule" else "particle"
    unit = f"nats per {per}, over the ideal gas" if particles else "nats per site"
    lines = [f"entropy  {result['entropy']:.5f} ± {result['error']:.5f} {unit}"]
    if result["reference"] is not None:
        difference = result["entropy"] - result["reference"]
        lines.append(f"exact    {result['reference']:.5f}   (difference {difference:+.5f})")
    if absolute := result.get("absolute_entropy"):
        molar = result["molar_entropy"]
        lines.append(
            f"absolute {absolute:.3f} ± {result['error']:.3f} k_B per {per}, or {molar:.2f} ± "
            f"{result['error'] * molar / absolute:.2f} J/(mol K), classically"
        )
    thermal = result.get("free_energy") or result
    for key, (name, unit) in THERMAL.items():
        if thermal.get(key) is not None:
            lines.append(
                f"{name:8} {thermal[key]:.4f} ± {thermal[f'{key}_error']:.4f} {unit.format(per)}"
            )
    bulk = result["bulk_entropy"] != result["entropy"] or not particles
    if bulk and result["bulk_error"] is not None:
        lines.append(f"bulk     {result['bulk_entropy']:.5f} ± {result['bulk_error']:.5f}")
    if particles:
        pixels = f"resolution {result['resolution']:g}" if result["resolution"] else "no pixels"
        lines.append(
            f"density  {result['entropy_per_volume']:.5f} per unit area or volume, {pixels}"
        )
    for key, name in (("pair_entropy", "S₂"), ("independent_sites", "independent sites")):
        if key in result.get("details", {}):
            lines.append(f"baseline {result['details'][key]:.3f} ({name})")
    parts = ", ".join(f"{name} {size:.5f}" for name, size in result["error_parts"].items())
    lines += [f"error    {parts}"] if parts else []
    if result.get("method") == "local":
        lines.append("The map and the series are in local.npz, and mice-report draws them.")
    return lines

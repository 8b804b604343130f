"""The `mice-report` command."""

import argparse
import math
import sys
from operator import itemgetter
from pathlib import Path
from typing import Any

from mice.errors import InputError, MiceError


def _sites(shape: str) -> int:
    sides = shape.split("x")
    if not all(side.isdecimal() and int(side) > 0 for side in sides):
        raise argparse.ArgumentTypeError("give a shape such as 8x8")
    return math.prod(map(int, sides))


def main(argv: list[str] | None = None) -> None:
    about = "Write DIR/report: tables, figures and index.html, from the runs stored below DIR."
    when = "It trains nothing, and may be run while a sweep is going on."
    parser = argparse.ArgumentParser("mice-report", description=f"{about} {when}")
    add = parser.add_argument
    text = "an output_dir of mice (default: outputs)"
    add("directory", metavar="DIR", nargs="?", type=Path, default="outputs", help=text)
    text = "recompose with no block larger than this, such as 8x8"
    add("--last-level", metavar="SHAPE", type=_sites, help=text)
    text = "recompose with M = αℓ + c (fit) or with the paper's Eq. 10 (area)"
    add("--extrapolation", choices=("fit", "area"), help=text)
    text = "recompose as the paper's Eq. 8, without the entropy of one site"
    add("--drop-smallest-block", action="store_const", const=False, dest="smallest", help=text)
    text = "also log the tables and figures to wandb (offline, if not logged in)"
    add("--wandb", metavar="PROJECT", nargs="?", const="mice", help=text)
    try:
        _report(parser.parse_args(argv))
    except (MiceError, OSError) as error:
        sys.exit(f"error: {error}")


def _report(options: argparse.Namespace) -> None:
    directory, folder = options.directory, options.directory / "report"
    if not any(directory.glob("**/run.json")):
        raise InputError(f"There are no runs below {directory}. Give an output_dir of mice.")
    # Imported late, so that help and a wrong folder answer at once.
    from filelock import FileLock

    from mice.report.collect import Choices, collect
    from mice.report.page import write_report
    from mice.report.tables import build_tables

    choices = Choices(options.last_level, options.extrapolation, options.smallest)
    rows, incomplete = collect(directory, choices)
    tables = build_tables(rows, incomplete)
    folder.mkdir(exist_ok=True)
    with FileLock(folder / ".lock"):
        figures = write_report(folder, rows, tables, choices)
    if options.wandb:
        _log(folder, options.wandb, tables, figures)
    for name, state in incomplete:
        print(f"incomplete: {name}: {state}")
    for run, tighter in map(itemgetter("run", "tighter"), tables["disagreements"]):
        print(f"ladder and chain disagree: {run}; the {tighter} is the tighter bound.")
    for each in tables["transitions"]:
        at = "{crossing:.1f} ± {crossing_error:.1f} K" if each["crossing"] > 0 else "no crossing"
        print(("{substance}, {from_phase} to {to_phase}: " + at + ". {warnings}").format(**each))
    for run in (each["run"] for each in tables["gibbs_helmholtz"] if not each["agrees"]):
        print(f"{run} disagrees with the other runs of its phase.")
    for each in tables["features"]:
        print("{system} ({curve}): {feature} at {position:.3f} ± {error:.3f}".format(**each))
    print(f"{len(rows)} finished, {len(incomplete)} incomplete: {folder / 'index.html'}")


def _log(folder: Path, project: str, tables: dict[str, Any], figures: list[Path]) -> None:
    from mice.runs.dashboard import wandb_run

    with wandb_run(folder, project=project, name="report", job_type="report") as run:
        import wandb

        content: dict[str, Any] = {path.stem: wandb.Image(str(path)) for path in figures}
        for name, table in tables.items():
            if data := [list(record.values()) for record in table]:
                content[name] = wandb.Table(list(table[0]), data, allow_mixed_types=True)
        run.log(content)

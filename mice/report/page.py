"""Write the report's folder: CSV tables, figures, and one page that holds them all."""

import base64
import math
import re
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from mice.report.collect import PARAMETERS, Row
from mice.report.figures import STYLE, build_plates
from mice.report.tables import Table, as_csv, own_parameters
from mice.runs.files import atomic

HEADERS = {
    "entropy": "system method critic size temperature field packing_fraction seed entropy error "
    "bulk_entropy reference",
    "levels": "system shape status information error entropy",
}
"""These two tables are written even when they are empty."""

SETTINGS = (*PARAMETERS, "density", "pressure", "crossing", "crossing_error")


def write_report(
    folder: Path, rows: list[Row], tables: dict[str, Table], remark: str
) -> list[Path]:
    """Returns the paths of the PNG figures."""
    written = []

    def write(name: str, text: str) -> None:
        with atomic(folder / name) as file:
            file.write(text.encode())
        written.append(name)

    for name, table in tables.items():
        if table or name in HEADERS:
            write(f"{name}.csv", as_csv(table, HEADERS.get(name, "").split()))

    plates: dict[str, list[dict[str, Any]]] = {}
    taken: Counter[str] = Counter()
    with matplotlib.rc_context(STYLE):
        for system, plate in build_plates(rows, {each["run"] for each in tables["disagreements"]}):
            name = re.sub(r"[^A-Za-z0-9_]+", "-", f"{system[:40]}_{plate.name}")
            plate.figure.suptitle(f"{system[:60]}: {plate.title}")
            taken[name] += 1
            name += f"_{taken[name]}" if taken[name] > 1 else ""
            for kind in ("png", "pdf"):
                with atomic(folder / f"{name}.{kind}") as file:
                    plate.figure.savefig(file, format=kind)
                written.append(f"{name}.{kind}")
            png = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
            width = round(110 * plate.figure.get_figwidth())
            plates.setdefault(system, []).append(
                {"name": name, "caption": plate.caption, "png": png, "width": width}
            )

    warnings: dict[str, list[str]] = {}
    for row in rows:
        for text in row.estimate.warnings:
            warnings.setdefault(text, []).append(row.run.folder.name)
    source = (files("mice.report") / "page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(source)
    content: dict[str, Any] = {
        "tables": tables,
        "plates": plates,
        "warnings": warnings,
        "remark": remark,
    }
    own = own_parameters(rows)
    content |= {"own": [name for key in own for name in (key, f"system.{key}")], "runs": len(rows)}

    def cell(column: str, value: Any) -> str:
        return _cell(value, column in (*SETTINGS, *content["own"]))

    title = folder.resolve().parent.name
    write("index.html", page.render(title=title, cell=cell, filled=_filled, **content))
    _remove_outdated(folder, written)
    return [folder / name for name in written if name.endswith(".png")]


def _remove_outdated(folder: Path, written: list[str]) -> None:
    """Delete what the last report wrote and this one did not. Other files are the user's."""
    record = folder / ".written"
    for name in set(record.read_text().split() if record.exists() else ()) - set(written):
        (folder / Path(name).name).unlink(missing_ok=True)
    record.write_text("\n".join(written))


def _cell(value: Any, setting: bool = False) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:g}" if setting else f"{value:.5f}"
    return str(value)


def _filled(table: Table) -> set[str]:
    return {column for record in table for column, value in record.items() if _cell(value)}

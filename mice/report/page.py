"""Write the report's folder: CSV tables, figures, and one page that holds them all."""

import base64
import csv
import io
import math
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from mice.report.collect import PARAMETERS, Choices, Row
from mice.report.figures import STYLE, build_plates
from mice.report.tables import COLUMNS, Table, own_parameters
from mice.runs.files import atomic

SETTINGS = (*PARAMETERS, "density", "pressure", "crossing", "crossing_error")


def write_report(
    folder: Path, rows: list[Row], tables: dict[str, Table], choices: Choices
) -> list[Path]:
    """Returns the paths of the PNG figures."""
    written = []

    def write(name: str, content: bytes) -> None:
        with atomic(folder / name) as file:
            file.write(content)
        written.append(name)

    for name, table in tables.items():
        if table or name in ("entropy", "levels"):
            write(f"{name}.csv", _as_csv(table, [*table[0]] if table else COLUMNS[name].split()))

    plates, taken = defaultdict(list), Counter[str]()
    with matplotlib.rc_context(STYLE):
        for system, plate in build_plates(rows, {each["run"] for each in tables["disagreements"]}):
            name = re.sub(r"[^A-Za-z0-9_]+", "-", f"{system[:40]}_{plate.name}")
            plate.figure.suptitle(f"{system[:60]}: {plate.title}")
            taken[name] += 1
            name += f"_{taken[name]}" if taken[name] > 1 else ""
            for kind in ("png", "pdf"):
                plate.figure.savefig(image := io.BytesIO(), format=kind)
                write(f"{name}.{kind}", image.getvalue())
            png = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
            plates[system].append((name, plate.caption, png, plate.figure.get_figwidth()))
    title = folder.resolve().parent.name
    write("index.html", _page(rows, choices, title=title, tables=tables, plates=plates).encode())

    # Delete what the last report wrote and this one did not. Other files are the user's.
    record = folder / ".written"
    for name in set(record.read_text().split() if record.exists() else ()) - set(written):
        (folder / Path(name).name).unlink(missing_ok=True)
    record.write_text("\n".join(written))
    return [folder / name for name in written if name.endswith(".png")]


def _page(rows: list[Row], choices: Choices, **content: Any) -> str:
    own = [name for key in own_parameters(rows) for name in (key, f"system.{key}")]
    changed = [f"{key} = {value}" for key, value in choices._asdict().items() if value is not None]
    warnings = defaultdict(list)
    for row in rows:
        for text in row.estimate.warnings:
            warnings[text].append(row.name)

    def cell(column: str, value: Any) -> str:
        if isinstance(value, float) and not math.isnan(value):
            return f"{value:g}" if column in (*SETTINGS, *own) else f"{value:.5f}"
        return _text(value)

    def filled(table: Table) -> set[str]:
        return {column for record in table for column, value in record.items() if _text(value)}

    pages = jinja2.Environment(loader=jinja2.PackageLoader("mice.report", ""), autoescape=True)
    content |= {"runs": len(rows), "changed": changed, "warnings": warnings, "own": own}
    return pages.get_template("page.html").render(content, cell=cell, filled=filled)


def _text(value: Any) -> str:
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)


def _as_csv(table: Table, columns: list[str]) -> bytes:
    def cell(value: Any) -> str:
        """A spreadsheet would run text with such a start as a formula."""
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return "'" * formula + _text(value)

    text = io.StringIO()
    csv.writer(text).writerows([columns, *(map(cell, record.values()) for record in table)])
    return text.getvalue().encode()

"""A result against whatever setting was swept."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from mice.report.collect import Row, swept
from mice.report.curves import curves_along
from mice.report.figures.style import EXACT, Plate, dots, panels, spread_out

DRAWN_ELSEWHERE = ("temperature", "packing_fraction", "resolution")
"""The entropy has figures of its own against these."""

MOST_CURVES = 8


def parameter_plates(rows: list[Row]) -> Iterator[Plate]:
    """A setting that is no number gets an axis if there is no other. Else it labels the curves."""
    keys = swept(rows)
    numeric = [key for key in keys if any(len(c.x) > 1 for c in curves_along(rows, key))]
    for key in numeric or keys:
        yield from plates_along(rows, key, bool(numeric))


def plates_along(rows: list[Row], key: str, numeric: bool = False) -> Iterator[Plate]:
    kinds: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if row.information:
            kinds.setdefault(("information", row.information["unit"]), []).append(row)
        elif row.has_entropy and key not in DRAWN_ELSEWHERE:
            kinds.setdefault(("entropy", f"nats per {row.per}"), []).append(row)
    for (quantity, unit), members in kinds.items():
        curves = [curve for curve in curves_along(members, key, numeric) if len(curve.x) > 1]
        if not curves:
            continue
        shown = curves[:: -(-len(curves) // MOST_CURVES)]
        figure, (axes,) = panels((key, f"{quantity} ({unit})"))
        figure.set_figwidth(5)
        for curve in shown:
            x = curve.x if numeric else _short(curve.x)
            found = [
                (row.information.get("value"), row.information.get("error")) for row in curve.rows
            ]
            y, error = curve.entropy() if quantity == "entropy" else np.array(found).T
            dots(axes, x, y, error, ls="-" if numeric else "", label=curve.label)
            if quantity == "entropy" and np.isfinite(exact := curve.references()).any():
                axes.plot(x, exact, "_", **EXACT, ms=12, label="reference")
        if numeric:
            spread_out([axes], np.concatenate([curve.x for curve in shown]))
        else:
            axes.margins(x=0.2)
            axes.tick_params("x", labelrotation=20)
        caption = f"The {quantity} against {key}."
        if len(shown) < len(curves):
            caption += f" These are {len(shown)} of {len(curves)} curves; the table has them all."
        yield Plate(f"{quantity}_{key}", f"{quantity} against {key}", caption, figure)


def _short(texts: np.ndarray) -> list[str]:
    """Files go by their names, where those tell them apart."""
    names = [PurePath(text).name for text in texts]
    return names if len(set(names)) == len(names) else texts.tolist()

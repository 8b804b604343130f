"""What all figures share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": "cycler(color=['#0072B2', '#D55E00', '#009E73', '#CC79A7', '#E69F00', "
    "'#56B4E9', '#7F3C8D', '#777777'])",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
    "text.parse_math": False,  # A file's name may hold dollar signs.
    "axes.formatter.useoffset": False,
}
DOTS: dict[str, Any] = {"marker": "o", "markersize": 3, "elinewidth": 0.8}
EXACT: dict[str, Any] = {"color": "black", "linewidth": 0.8, "zorder": 1}


@dataclass(frozen=True)
class Plate:
    name: str
    caption: str
    figure: Figure


def panels(*labels: tuple[str, str]) -> tuple[Figure, list[Any]]:
    """A row of panels, given the labels of their x and y axes."""
    figure = Figure(figsize=(3.7 * len(labels), 3.0), layout="constrained")
    axes = list(figure.subplots(1, len(labels), squeeze=False)[0])
    for each, (x, y) in zip(axes, labels, strict=True):
        each.set(xlabel=x, ylabel=y)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend below the panels, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = max(1, int(13 * figure.get_figwidth() / (max(map(len, entries)) + 7)))
        figure.set_figheight(figure.get_figheight() + 0.17 * -(-len(entries) // columns))
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=columns
        )


def shades(count: int) -> list[Any]:
    """Colours for an ordered series."""
    return list(colormaps["viridis"](np.linspace(0, 0.88, count)))


def logarithmic(axes: Any, x: bool = True, y: bool = False) -> None:
    """Log axes with plain tick labels, since math text is switched off."""
    for axis, wanted in (("x", x), ("y", y)):
        if wanted:
            axes.set(**{f"{axis}scale": "log"})
            getattr(axes, f"{axis}axis").set_major_formatter("{x:g}")
            low, high = getattr(axes, f"get_{axis}lim")()
            minor = LogLocator(subs=(2, 5)) if high < 30 * low else NullLocator()
            getattr(axes, f"{axis}axis").set_minor_locator(minor)
            getattr(axes, f"{axis}axis").set_minor_formatter("{x:g}")


def spread_out(axes: list[Any], x: np.ndarray) -> None:
    """Use a log x axis if most of the points would crowd its lower end."""
    if x.min() > 0 and np.quantile(x, 0.8) < x.min() + 0.35 * np.ptp(x):
        for each in axes:
            logarithmic(each)

"""What all figures share."""

from collections.abc import Iterable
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
    "figure.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
    "text.parse_math": False,  # A file's name may hold dollar signs.
    "axes.formatter.useoffset": False,
}
EXACT: dict[str, Any] = {"color": "black", "linewidth": 0.8, "zorder": 1}


@dataclass(frozen=True)
class Plate:
    name: str
    title: str
    caption: str
    figure: Figure

    def __post_init__(self) -> None:
        _legend(self.figure)


def panels(*labels: tuple[str, str]) -> tuple[Figure, list[Any]]:
    """A row of panels, given the labels of their x and y axes."""
    figure = Figure(figsize=(3.7 * len(labels), 3.2), layout="constrained")
    axes = list(figure.subplots(1, len(labels), squeeze=False)[0])
    for each, (x, y) in zip(axes, labels, strict=True):
        each.set(xlabel=x, ylabel=y)
    return figure, axes


def dots(axes: Any, x: Any, y: Any, error: Any, colour: Any = None, **style: Any) -> None:
    axes.errorbar(x, y, error, **{"marker": "o", "ms": 3, "elinewidth": 0.8, **style}, color=colour)


def _legend(figure: Figure) -> None:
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


def shaded(series: Iterable[Any]) -> Iterable[tuple[Any, Any]]:
    """Each of an ordered series, after its colour."""
    items = list(series)
    return zip(colormaps["viridis"](np.linspace(0, 0.88, len(items))), items, strict=True)


def logarithmic(axes: Any) -> None:
    """A log x axis with plain tick labels, since math text is switched off."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)) if high < 30 * low else NullLocator())
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")


def spread_out(axes: list[Any], x: np.ndarray) -> None:
    """Use a log x axis if most of the points would crowd its lower end."""
    if x.min() > 0 and np.quantile(x, 0.8) < x.min() + 0.35 * np.ptp(x):
        for each in axes:
            logarithmic(each)

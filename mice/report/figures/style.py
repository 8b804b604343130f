"""What all figures share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from mice.report.curves import Curve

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
MOST_CURVES = 8


@dataclass(frozen=True)
class Plate:
    name: str
    title: str
    caption: str
    figure: Figure

    def __post_init__(self) -> None:
        """One legend below the panels, where it hides no data."""
        figure, entries = self.figure, dict[str, Any]()
        for handles, labels in (axes.get_legend_handles_labels() for axes in figure.axes):
            entries |= dict(zip(labels, handles, strict=True))
        if entries:
            columns = max(1, int(13 * figure.get_figwidth() / (max(map(len, entries)) + 7)))
            figure.set_figheight(figure.get_figheight() + 0.17 * math.ceil(len(entries) / columns))
            figure.legend([*entries.values()], entries, loc="outside lower center", ncols=columns)


class Panel(Axes):
    """Its logarithmic axes have plain tick labels, since math text is switched off."""

    def dots(self, x: Any, y: Any, error: Any, colour: Any = None, **style: Any) -> None:
        style = {"marker": "o", "ms": 3, "elinewidth": 0.8, "color": colour, **style}
        self.errorbar(x, y, error, **style)

    def band(self, x: Any, y: Any, error: Any, colour: str, meaning: str = "", **line: Any) -> None:
        self.fill_between(x, y - error, y + error, color=colour, alpha=0.25, lw=0, label=meaning)
        self.plot(x, y, color=colour, **line)

    def logarithmic(self) -> None:
        self.set_xscale("log")
        low, high = self.get_xlim()
        self.xaxis.set_minor_locator(LogLocator(subs=(2, 5)) if high < 30 * low else NullLocator())
        self.xaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")

    def compress(self, beyond: float, linear: float) -> None:
        """If y reaches `beyond` this, make its axis logarithmic outside the `linear` range."""
        if max(np.abs(self.get_ylim())) > beyond:
            self.set_yscale("symlog", linthresh=linear)
            self.yaxis.set_major_formatter("{x:g}")


def panels(*labels: tuple[str, str]) -> tuple[Figure, list[Any]]:
    """A row of `Panel`s, given the labels of their x and y axes."""
    figure = Figure(figsize=(3.7 * len(labels), 3.2), layout="constrained")
    for place, (x, y) in enumerate(labels, 1):
        figure.add_subplot(1, len(labels), place, axes_class=Panel, xlabel=x, ylabel=y)
    return figure, figure.axes


def shaded(series: Iterable[Any]) -> Iterable[tuple[Any, Any]]:
    """Each of an ordered series, after its colour."""
    items = list(series)
    return zip(colormaps["viridis"](np.linspace(0, 0.88, len(items))), items, strict=True)


def spread_out(axes: list[Panel], curves: list[Curve]) -> None:
    """Use a log x axis if most of the points would crowd its lower end."""
    x = np.concatenate([curve.x for curve in curves])
    if x.min() > 0 and np.quantile(x, 0.8) < x.min() + 0.35 * np.ptp(x):
        for each in axes:
            each.logarithmic()

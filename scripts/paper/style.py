"""The appearance that all figures of the paper share.

They are drawn at their printed size, and no series is told apart from another by its colour alone.
"""

from collections.abc import Callable
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLUMN_WIDTH, PAGE_WIDTH = 3.4, 7.0
"""The widths in inches of one column and of both, in a journal with two columns."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000")
MARKERS = "os^D"
LINE_STYLES = ("-", "--", "-.", ":")

BETA_LABEL = r"$\beta$"
NOISE_LABEL = "$f$"
F_C_LABEL = "$f_c$"

PRINT_SETTINGS: Any = {
    "font.size": 8, "axes.titlesize": 8, "axes.titlelocation": "left", "axes.titlepad": 3, "lines.linewidth": 0.8,
    "xtick.labelsize": 7, "xtick.direction": "in", "xtick.top": True,
    "ytick.labelsize": 7, "ytick.direction": "in", "ytick.right": True,
    "legend.frameon": False, "legend.fontsize": 7.5, "legend.columnspacing": 1, "legend.handletextpad": 0.4,
}  # fmt: skip
"""Matplotlib's settings for small figures in print."""


def draw_and_save(draw: Callable[[pd.DataFrame], Figure], table: pd.DataFrame, path: Path) -> None:
    """Draw a table's figure with the settings for print, and save it."""
    with matplotlib.rc_context(PRINT_SETTINGS):
        draw(table).savefig(path, dpi=200)


def new_figure(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure of this size in inches, and a flat array of its panels. The options go to `subplots`."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def draw_points(axes: Axes, series: int, label: str, x: Any, y: Any, errors: Any = None, **changes: Any) -> None:
    """Draw points in the colour and the marker of the series with this number.

    The markers are open, so that error bars which are smaller than a marker still show.
    """
    style: dict[str, Any] = {"color": COLOURS[series], "marker": MARKERS[series], "markersize": 3.8, "linestyle": ""}
    style |= {"markerfacecolor": "none", "markeredgewidth": 0.7, "elinewidth": 0.7}
    axes.errorbar(x, y, errors, label=label, **style | changes)


def finish(figure: Figure, legend_columns: int, x_label: str | None = None, y_label: str | None = None) -> Figure:
    """Letter the panels, label the outer axes, and put one legend above all panels. Return the figure."""
    handles_by_label: dict[str, Any] = {}
    for letter, axes in zip(ascii_lowercase, figure.axes):
        prefix = f"({letter}) " if len(figure.axes) > 1 else ""
        axes.set_title(prefix + axes.get_title("left"))
        handles, labels = axes.get_legend_handles_labels()
        handles_by_label |= dict(zip(labels, handles))
        position: Any = axes.get_subplotspec()
        if x_label and position.is_last_row():
            axes.set_xlabel(x_label)
        if y_label and position.is_first_col():
            axes.set_ylabel(y_label)
    figure.legend(handles_by_label.values(), handles_by_label.keys(), loc="outside upper center", ncols=legend_columns)
    return figure

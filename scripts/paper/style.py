"""The appearance that all figures of the paper share.

They are drawn at their printed size, and no series is told apart from another by its colour alone. As in the
figures of `nmmv plot`, a doubtful point has a cross, and the user's Matplotlib style comes before our settings.
"""

from collections.abc import Callable
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import click
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.plots import style as package_style
from gpu_nmmv.plots.canvas import legend_entries
from gpu_nmmv.plots.new_figure import WIDTHS

COLUMN_WIDTH, PAGE_WIDTH = WIDTHS["column"], WIDTHS["page"]
"""The widths in inches of one column and of both, in a journal with two columns."""

COLOURS = package_style.COLOURS
LINE_STYLES = ("-", "--", "-.", ":")

BETA_LABEL = r"$\beta$"
NOISE_LABEL = "$f$"
ABS_M_LABEL = r"$\langle |m| \rangle$"
F_C_LABEL = "$f_c$"

PRINT_SETTINGS = {
    "font.size": 8, "axes.titlesize": 8, "axes.titlelocation": "left", "axes.titlepad": 3, "lines.linewidth": 0.8,
    "xtick.labelsize": 7, "xtick.direction": "in", "xtick.top": True,
    "ytick.labelsize": 7, "ytick.direction": "in", "ytick.right": True,
    "lines.markersize": 3.8, "lines.markeredgewidth": 0.7,
    "legend.frameon": False, "legend.fontsize": 7.5, "legend.columnspacing": 1, "legend.handletextpad": 0.4,
}  # fmt: skip
"""Matplotlib's settings for small figures in print."""


def draw_and_save(draw: Callable[[pd.DataFrame], Figure], table: pd.DataFrame, path: Path) -> None:
    """Draw a table's figure with the settings for print, and save it. Say which rows are doubtful or have no value."""
    with package_style.with_defaults(PRINT_SETTINGS):
        package_style.save(draw(table), path, dpi=200)
    if "flag" in table and (flagged := (table["flag"] != "ok").sum()):
        click.echo(
            f"{path.stem}: {flagged} of {len(table)} rows are flagged. Those in the figure have a cross.", err=True
        )
    if "f_c" in table and (missing := table["f_c"].isna().sum()):
        click.echo(f"{path.stem}: {missing} of {len(table)} rows have no f_c, and are not drawn.", err=True)


def new_figure(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure of this size in inches, and a flat array of its panels. The options go to `subplots`."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def draw_points(axes: Axes, series: int, label: str, x: Any, y: Any, errors: Any = None, **changes: Any) -> None:
    """Draw points in the colour and the marker of the series with this number.

    The markers are open, so that error bars which are smaller than a marker still show.
    """
    style: dict[str, Any] = {"color": COLOURS[series], "marker": package_style.MARKERS[series], "linestyle": ""}
    style |= {"markerfacecolor": "none", "elinewidth": package_style.line_width(0.9)}
    axes.errorbar(x, y, errors, label=label, **style | changes)


def mark_flagged(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    """Put a cross on each doubtful row, at its values in the columns `x` and `y`."""
    flagged = rows[rows["flag"] != "ok"].dropna(subset=y)
    package_style.mark_flagged(axes, flagged[x], flagged[y])


def finish(figure: Figure, legend_columns: int, x_label: str | None = None, y_label: str | None = None) -> Figure:
    """Letter the panels, label the outer axes, and put one legend above all panels. Return the figure."""
    for letter, axes in zip(ascii_lowercase, figure.axes):
        prefix = f"({letter}) " if len(figure.axes) > 1 else ""
        axes.set_title(prefix + axes.get_title("left"))
        position: Any = axes.get_subplotspec()
        if x_label and position.is_last_row():
            axes.set_xlabel(x_label)
        if y_label and position.is_first_col():
            axes.set_ylabel(y_label)
    entries = legend_entries(figure.axes)
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=legend_columns)
    return figure

"""What the figures share: they are drawn at their printed size, and no series is told apart by colour alone."""

from collections.abc import Callable
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLUMN, PAGE = 3.4, 7.0
"""Widths in inches, in a journal of two columns."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000")
MARKERS, DASHES = "os^D", ("-", "--", "-.", ":")
BETA, NOISE, CRITICAL = r"$\beta$", "$f$", "$f_c$"

PRINTED: Any = {
    "font.size": 8, "axes.titlesize": 8, "axes.titlelocation": "left", "axes.titlepad": 3, "lines.linewidth": 0.8,
    "xtick.labelsize": 7, "xtick.direction": "in", "xtick.top": True,
    "ytick.labelsize": 7, "ytick.direction": "in", "ytick.right": True,
    "legend.frameon": False, "legend.fontsize": 7.5, "legend.columnspacing": 1, "legend.handletextpad": 0.4,
}  # fmt: skip


def save(draw: Callable[[pd.DataFrame], Figure], table: pd.DataFrame, path: Path) -> None:
    with matplotlib.rc_context(PRINTED):
        draw(table).savefig(path, dpi=200)


def grid(rows: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared).ravel()


def points(axes: Axes, place: int, label: str, *data: Any, **changes: Any) -> None:
    """Open symbols, so that error bars smaller than they are still show."""
    look: dict[str, Any] = {"color": COLOURS[place], "marker": MARKERS[place], "markersize": 3.8, "linestyle": ""}
    axes.errorbar(*data, label=label, markerfacecolor="none", markeredgewidth=0.7, elinewidth=0.7, **look | changes)


def finished(figure: Figure, columns: int, x: str | None = None, y: str | None = None) -> Figure:
    """With lettered panels, labels on the outer axes, and one legend of `columns` above."""
    entries: dict[str, Any] = {}
    for letter, axes in zip(ascii_lowercase, figure.axes):
        axes.set_title((f"({letter}) " if len(figure.axes) > 1 else "") + axes.get_title("left"))
        entries |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
        place: Any = axes.get_subplotspec()
        if x and place.is_last_row():
            axes.set_xlabel(x)
        if y and place.is_first_col():
            axes.set_ylabel(y)
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)
    return figure

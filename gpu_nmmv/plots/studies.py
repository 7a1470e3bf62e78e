"""The members of a study side by side."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.plots import style
from gpu_nmmv.plots.layout import where
from gpu_nmmv.plots.phases import beta_axis

CRITICAL = "critical noise $f_c$"
MOST_COLUMNS = 4


def _panels(figure: Figure, table: pd.DataFrame, by: list[str]) -> Iterator[tuple[Axes, dict[str, object]]]:
    """Columns for the first of `by`, and rows for the rest. Many values of a single setting fill rows."""
    across: Any
    down: Any
    across, down = (table[names].drop_duplicates().to_dict("records") if names else [{}] for names in (by[:1], by[1:]))
    cells = [column | row for row in down for column in across]
    columns = len(across) if len(down) > 1 or len(across) <= MOST_COLUMNS else MOST_COLUMNS
    rows = math.ceil(len(cells) / columns)
    if by:
        figure.set_size_inches(3.1 * columns + 0.6, 2.3 * rows + 0.9)
    grid: Any = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey="row")
    for axes, labels in zip(grid.flat, cells):
        axes.set_title(style.named(labels, table), fontsize=9, wrap=True)
        axes.tick_params(direction="in", top=True, right=True, which="both")
        yield axes, labels
    for axes in grid[:, 0]:
        axes.set_ylabel(CRITICAL)
    for axes in grid.flat[len(cells) :]:
        axes.set_visible(False)


def compared(critical: pd.DataFrame, theory: pd.DataFrame, x: str, series: str, panels: list[str]) -> Figure:
    """f_c against `x`, with each series' theory in its colour."""
    figure, values = style.new_figure(), list(dict.fromkeys(critical[series]))
    numeric = pd.api.types.is_numeric_dtype(critical[x])
    for axes, labels in _panels(figure, critical, panels):
        for place, value in enumerate(values):
            shown, line = (
                where(table, labels | {series: value}).sort_values(x, kind="stable") for table in (critical, theory)
            )
            at, line_at = (table[x] if numeric else table[x].map(style.plain) for table in (shown, line))
            look = style.series(place, markersize=4.5, linestyle="" if len(line) or not numeric else ":")
            axes.errorbar(at, shown["f_c"], shown["f_c_err"], label=style.named({series: value}, critical), **look)
            both = style.coexisting(shown)
            style.band(axes, at[both.index], both, look["color"], "")
            style.tricritical(axes, shown, x)
            if len(both):
                axes.plot([], [], color="0.6", linewidth=7, solid_capstyle="butt", label="both phases")
            if len(line):
                dashes = "--" if line["theory"].iloc[0] == "mean field" else "-"
                shape = dashes if numeric and len(line) > 1 else "_"
                axes.plot(
                    line_at,
                    line["f_c"].where(line["f_c"] >= 0),
                    shape,
                    color=look["color"],
                    linewidth=0.9,
                    markersize=16,
                )
                axes.plot([], [], f"k{dashes}", linewidth=0.9, label=line["theory"].iloc[0])
        if x == "beta":
            beta_axis(axes, np.unique(critical["beta"]))
        else:
            axes.set_xlabel(style.SYMBOLS.get(x, x))
            axes.margins(x=0.08 if numeric else 0.2)
        axes.label_outer()
    return style.with_legend(figure)

"""Compare the critical noise across a study, which is a set of runs that differ in some settings.

One setting lies along the horizontal axis, a second makes the series, and any others make the panels.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, phase_boundary, style

MAX_COLUMNS = 4
"""The panels of a single setting wrap into further rows after this many columns."""


def compare_critical_noise(
    critical: pd.DataFrame, theory: pd.DataFrame, x: str, series_setting: str, panel_settings: list[str]
) -> Figure:
    """Draw f_c against the setting `x`, with theory's line for each series in that series' colour.

    Both tables have the column `f_c` and one for each setting. The column `theory` names the theory's method.
    """
    figure = style.new_figure()
    for axes, panel in _panel_grid(figure, critical, panel_settings):
        for index, value in enumerate(dict.fromkeys(critical[series_setting])):
            series = {series_setting: value}
            rows = layout.rows_matching(critical, panel | series).sort_values(x, kind="stable")
            theory_rows = layout.rows_matching(theory, panel | series).sort_values(x, kind="stable")
            _draw_series(axes, rows, theory_rows, x, index, label=style.describe_settings(series, critical))
        if x == "beta":
            phase_boundary.set_beta_axis(axes, np.unique(critical["beta"]))
        else:
            axes.set_xlabel(style.SYMBOLS.get(x, x))
            axes.margins(x=0.08 if layout.is_single_numeric_setting(critical, [x]) else 0.2)
        axes.label_outer()
    return style.with_legend(figure)


def _draw_series(axes: Axes, rows: pd.DataFrame, theory_rows: pd.DataFrame, x: str, index: int, label: str) -> None:
    """Draw the results and the theory of one series. Without a theory, a dotted line joins the results."""
    is_numeric = layout.is_single_numeric_setting(rows, [x])
    positions = rows[x] if is_numeric else rows[x].map(style.escaped)
    is_joined = is_numeric and theory_rows.empty
    appearance = style.series_style(index, markersize=4.5, linestyle=":" if is_joined else "")
    colour = appearance["color"]
    axes.errorbar(positions, rows["f_c"], rows["f_c_err"], label=label, **appearance)

    # Jumps and theory are drawn in the series' colour. Empty lines give them one neutral entry each in the legend.
    jumps = style.discontinuous_rows(rows)
    phase_boundary.draw_jumps(axes, positions[jumps.index], jumps, colour, label="")
    phase_boundary.draw_tricritical_points(axes, rows, x)
    if len(jumps):
        axes.plot([], [], color="0.6", linewidth=7, solid_capstyle="butt", label="both phases")
    if len(theory_rows):
        method = theory_rows["theory"].iloc[0]
        dashes = "--" if method == "mean field" else "-"
        line_or_bars = dashes if is_numeric and len(theory_rows) > 1 else "_"
        theory_positions = theory_rows[x] if is_numeric else theory_rows[x].map(style.escaped)
        theory_f_c = theory_rows["f_c"].where(theory_rows["f_c"] >= 0)
        axes.plot(theory_positions, theory_f_c, line_or_bars, color=colour, linewidth=0.9, markersize=16)
        axes.plot([], [], f"k{dashes}", linewidth=0.9, label=method)


def _panel_grid(figure: Figure, table: pd.DataFrame, settings: list[str]) -> Iterator[tuple[Axes, layout.Combination]]:
    """Add panels with a column for each value of the first setting, and a row for each combination of the others.

    Yield each panel with its values of the settings.
    """
    column_settings = _combinations(table, settings[:1])
    row_settings = _combinations(table, settings[1:])
    panels = [column | row for row in row_settings for column in column_settings]
    columns = len(column_settings) if len(row_settings) > 1 else min(len(column_settings), MAX_COLUMNS)
    rows = math.ceil(len(panels) / columns)
    if settings:
        figure.set_size_inches(3.1 * columns + 0.6, 2.3 * rows + 0.9)
    grid: Any = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey="row")
    for axes, panel in zip(grid.flat, panels):
        axes.set_title(style.describe_settings(panel, table), fontsize=9, wrap=True)
        axes.tick_params(direction="in", top=True, right=True, which="both")
        yield axes, panel
    for axes in grid[:, 0]:
        axes.set_ylabel("critical noise $f_c$")
    for unused_axes in grid.flat[len(panels) :]:
        unused_axes.set_visible(False)


def _combinations(table: pd.DataFrame, settings: list[str]) -> list[layout.Combination]:
    """Return each combination of the settings that the table has, or one empty combination if `settings` is empty."""
    return list(table[settings].drop_duplicates().to_dict("records")) if settings else [{}]

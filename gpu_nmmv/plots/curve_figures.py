"""Draw curves of any one quantity, with a curve for each combination of some settings.

A *setting* is anything that a run can vary, such as β, the noise or the degree. These figures show the observables that
a scan records, against time, distance or a setting. The table `curves` has the columns "x", "y", "y_err" and "flag",
and a column for each setting. Some of the settings make the panels, and the others the series within a panel.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, style

ALWAYS_LOGARITHMIC = ("size", "wavenumber")
"""These variables always get a logarithmic horizontal axis."""

LOGARITHMIC_IF_LONG = ("sweep", "age", "attempts", "distance")
"""These variables get a logarithmic horizontal axis if their range is longer than MAX_LINEAR_RANGE."""

MAX_LINEAR_RANGE = 30
"""The longest range of times, ages or distances that is drawn on a linear axis."""

MAX_MARKERS = 80
"""A curve of more points than this is drawn as a line, with a band for its error."""

MAX_PANELS_WITH_MINOR_TICKS = 4
"""A figure of more panels has no minor ticks, since on logarithmic axes such ticks take a third of the drawing time."""

SIGNIFICANT_ERRORS = 2
"""A difference of fewer standard errors than this does not decide the scale of an axis."""

CLEARLY_NEGATIVE_ERRORS = 2 * SIGNIFICANT_ERRORS
"""A value that lies more than this many standard errors below 0 rules out a logarithmic axis."""

SeriesStyles = dict[tuple[Any, ...], dict[str, Any]]
"""The keywords of `errorbar` for each series, by the values of its settings."""


def plot_curves(
    curves: pd.DataFrame,
    settings: list[str],
    x: str,
    y_label: str,
    logarithmic_y: bool,
    theory: pd.DataFrame | None = None,
    series_settings: list[str] | None = None,
) -> Figure:
    """Draw the curves, where `x` names the variable in their column "x".

    `theory` has the columns "x" and "y", and one for each setting. `series_settings` are the settings that make the
    series; by default they are chosen here.
    """
    panel_settings, series_settings = layout.split_settings(curves, settings, series_settings)
    has_long_range = x in LOGARITHMIC_IF_LONG and np.ptp(curves["x"]) > MAX_LINEAR_RANGE
    logarithmic_x = x in ALWAYS_LOGARITHMIC or has_long_range
    if logarithmic_y:
        is_drawable = curves["y"] > 0
        if x == "sweep" and logarithmic_x:
            is_drawable &= curves["x"] > 0
        logarithmic_y = bool(is_drawable.any())
        if logarithmic_y:
            curves = curves[is_drawable]

    figure = style.new_figure()
    styles, colour_scale = _series_styles(curves, series_settings)
    for axes, panel, panel_rows in layout.panels(figure, curves, panel_settings, layout.axis_label(x), y_label):
        for series, rows in layout.groups(panel_rows, series_settings):
            if theory is None:
                theory_rows = rows[:0]  # an empty table
            else:
                theory_rows = layout.rows_matching(theory, panel | series).dropna(subset="y")
            _draw_curve(axes, rows.sort_values("x"), theory_rows, styles[tuple(series.values())])
        flagged = panel_rows[panel_rows["flag"] != "ok"]
        if 0 < len(flagged) < len(curves):  # if every value is flagged, the figure's warning says enough
            axes.plot(flagged["x"], flagged["y"], "x", color="red", markersize=4, zorder=5, label="flagged")
        if logarithmic_x:
            _set_logarithmic_x(axes, curves["x"].min(), curves["x"].max())
        if logarithmic_y:
            tops_of_error_bars = curves["y"] + curves["y_err"].fillna(0)
            style.set_logarithmic_y(axes, curves["y"].min(), tops_of_error_bars.max())

    if len(figure.axes) > MAX_PANELS_WITH_MINOR_TICKS:
        for axes in figure.axes:
            axes.minorticks_off()
    if colour_scale:
        [coloured_setting] = series_settings
        figure.colorbar(
            colour_scale, ax=figure.axes, label=layout.axis_label(coloured_setting), fraction=0.1, aspect=30
        )
    return style.with_legend(figure)


def needs_logarithmic_y(curves: pd.DataFrame, settings: list[str]) -> bool:
    """Return whether curves against time are best shown on a logarithmic vertical axis.

    They are if no value is clearly negative, and at least half of the curves either keep falling or grow tenfold.
    """
    if (curves["y"] < -CLEARLY_NEGATIVE_ERRORS * curves["y_err"].fillna(0)).any():
        return False
    after_start = curves[curves["x"] > 0].dropna(subset="y")
    rows_by_curve = [rows for _, rows in layout.groups(after_start, settings)]
    suited_count = sum(_keeps_falling(rows) or _grows_tenfold(rows) for rows in rows_by_curve)
    return bool(rows_by_curve) and 2 * suited_count >= len(rows_by_curve)


def _keeps_falling(rows: pd.DataFrame) -> bool:
    """Return whether a curve falls in its first half, and in its second half falls significantly or by half."""
    values = rows["y"].to_numpy()
    middle = len(values) // 2
    middle_error = rows["y_err"].fillna(0).iloc[middle]
    required_drop = min(SIGNIFICANT_ERRORS * middle_error, values[middle] / 2)
    return bool(values[0] > values[middle] and values[middle] - values[-1] >= required_drop)


def _grows_tenfold(rows: pd.DataFrame) -> bool:
    first, last = rows["y"].iloc[[0, -1]]
    return bool(first > 0 and last > 10 * first)


def _set_logarithmic_x(axes: Axes, low: float, high: float) -> None:
    """Make the horizontal axis logarithmic. If it has to show 0, it is linear up to 1."""
    if low > 0:
        axes.set_xscale("log")
        style.set_decimal_ticks(axes.xaxis, low, high)
    else:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set_xlim(left=low - 0.3)


def _series_styles(curves: pd.DataFrame, series_settings: list[str]) -> tuple[SeriesStyles, ScalarMappable | None]:
    """Return the style of each series, and the scale for a colour bar if one is needed.

    A colour bar replaces the legend if there are too many series for it, and a single number tells them apart.
    """
    all_series = [series for series, _ in layout.groups(curves, series_settings)]
    if len(all_series) <= len(style.COLOURS) or not layout.is_single_numeric_setting(curves, series_settings):
        styles = {
            tuple(series.values()): style.series_style(
                index, label=style.describe_settings(series, curves) or "simulation"
            )
            for index, series in enumerate(all_series)
        }
        return styles, None
    values = np.unique(curves[series_settings[0]])
    normalization = LogNorm if layout.is_geometric(values) else Normalize
    scale = ScalarMappable(normalization(values[0], values[-1]), "viridis")
    styles = {(value,): style.series_style(0, color=scale.to_rgba(value), markersize=2, capsize=0) for value in values}
    return styles, scale


def _draw_curve(axes: Axes, rows: pd.DataFrame, theory_rows: pd.DataFrame, appearance: dict[str, Any]) -> None:
    """Draw one series, and theory's dashed line in the same colour."""
    colour = appearance["color"]
    if len(rows) > MAX_MARKERS:
        axes.plot(rows["x"], rows["y"], color=colour, linewidth=1, label=appearance.get("label"))
        low, high = rows["y"] - rows["y_err"], rows["y"] + rows["y_err"]
        axes.fill_between(rows["x"], low, high, color=colour, alpha=0.3, linewidth=0)
    else:
        # A line joins the points, unless theory's line runs along them and lacks at most one of their values.
        theory_covers_curve = len(rows) > 1 and len(theory_rows) >= len(rows) - 1
        axes.errorbar(rows["x"], rows["y"], rows["y_err"], linestyle="" if theory_covers_curve else "-", **appearance)
    if len(theory_rows):
        axes.plot(theory_rows["x"], theory_rows["y"], "--", color=colour, linewidth=0.9)
        axes.plot([], [], "k--", linewidth=0.9, label="mean field")  # only for the legend

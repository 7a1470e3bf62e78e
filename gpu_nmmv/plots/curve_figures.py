"""Draw curves of any one quantity, with a curve for each combination of some settings.

A *setting* is anything that a run can vary, such as β, the noise or the degree. These figures show the observables that
a scan records, against time, distance or a setting. The table `curves` has the columns "x", "y", "y_err" and "flag",
and a column for each setting. Some of the settings make the panels, and the others the series within a panel.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, scales, style
from gpu_nmmv.plots.canvas import Canvas

ALWAYS_LOGARITHMIC = ("size", "wavenumber")
"""These variables always get a logarithmic horizontal axis."""

LOGARITHMIC_IF_LONG = ("sweep", "age", "attempts", "distance", "degree")
"""These variables get a logarithmic horizontal axis if their range is longer than MAX_LINEAR_RANGE."""

MAX_LINEAR_RANGE = 30
"""The longest range of times, ages, distances or degrees that is drawn on a linear axis."""

MAX_MARKERS = 80
"""A curve of more points than this is drawn as a line, with a band for its error."""

SIGNIFICANT_ERRORS = 2
"""A difference of fewer standard errors than this does not decide the scale of an axis."""

CLEARLY_NEGATIVE_ERRORS = 2 * SIGNIFICANT_ERRORS
"""A value that lies more than this many standard errors below 0 rules out a logarithmic axis."""

SeriesStyles = dict[tuple[Any, ...], dict[str, Any]]
"""The keywords of `errorbar` for each series, by the values of its settings."""


class CurveAxes(NamedTuple):
    """What the axes show: `x` names the variable in the column "x", and `y_label` is the label for the column "y"."""

    x: str
    y_label: str
    is_logarithmic_y: bool = False


def plot_curves(
    canvas: Canvas,
    curves: pd.DataFrame,
    panel_settings: list[str],
    series_settings: list[str],
    shown: CurveAxes,
    theory: pd.DataFrame | None = None,
    theory_name: str = "",
) -> Figure:
    """Draw the curves. `theory` has the columns "x" and "y", and one for each setting.

    A logarithmic vertical axis needs curves with only positive values.
    """
    panels = list(canvas.panels_by(curves, panel_settings, canvas.notation.axis(shown.x), shown.y_label))
    styles, colour_scale = _series_styles(canvas, curves, series_settings)
    for axes, panel, panel_rows in panels:
        for series, rows in layout.groups(panel_rows, series_settings):
            if theory is None:
                theory_rows = rows[:0]  # an empty table
            else:
                theory_rows = layout.rows_matching(theory, panel | series).dropna(subset="y")
            _draw_curve(axes, rows.sort_values("x"), theory_rows, styles[tuple(series.values())])
            if len(theory_rows):
                style.add_legend_entry(axes, theory_name, linestyle="--")
        flagged = layout.flagged_points(panel_rows)
        style.mark_flagged(axes, flagged["x"], flagged["y"], size=0.7 if len(flagged) > MAX_MARKERS else 1.4)
        _scale_x(axes, shown.x, curves["x"])
        if shown.is_logarithmic_y:
            tops_of_error_bars = curves["y"] + curves["y_err"].fillna(0).clip(upper=curves["y"])
            scales.set_logarithmic_y(axes, curves["y"].min(), tops_of_error_bars.max())

    if colour_scale:
        [coloured_setting] = series_settings
        canvas.colour_bar(colour_scale, canvas.notation.axis(coloured_setting))
    return canvas.finish()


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


def _scale_x(axes: Axes, x: str, values: pd.Series) -> None:
    """Choose the scale of the horizontal axis. If a logarithmic one has to show 0, it is linear up to 1."""
    if values.empty:
        return
    has_long_range = x in LOGARITHMIC_IF_LONG and np.ptp(values) > MAX_LINEAR_RANGE
    if not (x in ALWAYS_LOGARITHMIC or has_long_range):
        scales.scale_for_setting(axes.xaxis, x, values)
    elif values.min() > 0:
        scales.set_scale(axes.xaxis, "log")
    else:
        scales.set_scale(axes.xaxis, "symlog", linthresh=1, linscale=0.5)
        axes.set_xlim(values.min() - 0.3, 1.3 * values.max())


def _series_styles(
    canvas: Canvas, curves: pd.DataFrame, series_settings: list[str]
) -> tuple[SeriesStyles, ScalarMappable | None]:
    """Return the style of each series, and the scale for a colour bar if one is needed.

    A colour bar replaces the legend if there are too many series for it, and a single number tells them apart.
    """
    all_series = [series for series, _ in layout.groups(curves, series_settings)]
    if len(all_series) <= style.MAX_SERIES or not layout.is_single_numeric_setting(curves, series_settings):
        styles = {
            tuple(series.values()): canvas.series(
                index, label=canvas.notation.describe(series, curves) or style.SIMULATION
            )
            for index, series in enumerate(all_series)
        }
        return styles, None
    values = np.unique(curves[series_settings[0]])
    normalization = LogNorm if scales.is_geometric(values) else Normalize
    scale = ScalarMappable(normalization(values[0], values[-1]), style.colour_map())
    small_markers = {"markersize": style.marker_size(0.6), "capsize": 0}
    return {(value,): canvas.series(0, color=scale.to_rgba(value), **small_markers) for value in values}, scale


def _draw_curve(axes: Axes, rows: pd.DataFrame, theory_rows: pd.DataFrame, appearance: dict[str, Any]) -> None:
    """Draw one series, and theory's dashed line in the same colour."""
    colour = appearance["color"]
    if len(rows) > MAX_MARKERS:
        line = {"color": colour, "linestyle": appearance["linestyle"], "marker": "", "label": appearance.get("label")}
        axes.plot(rows["x"], rows["y"], **line)
        low, high = rows["y"] - rows["y_err"], rows["y"] + rows["y_err"]
        axes.fill_between(rows["x"], low, high, color=colour, alpha=0.3, linewidth=0)
    else:
        # A line joins the points, unless theory's line runs along them and lacks at most one of their values.
        if len(rows) > 1 and len(theory_rows) >= len(rows) - 1:
            appearance = appearance | {"linestyle": ""}
        axes.errorbar(rows["x"], rows["y"], rows["y_err"], **appearance)
    if len(theory_rows):
        axes.plot(theory_rows["x"], theory_rows["y"], linestyle="--", marker="", color=colour)

"""Draw stationary quantities against the noise, with a panel for each β.

`points` is a table as `gpu_nmmv.results` returns it, and `critical` one as `gpu_nmmv.critical` does.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.hysteresis import HysteresisRun
from gpu_nmmv.plots import layout, style

LABELS = {"abs_m": r"$\langle |m| \rangle$", "binder": "Binder cumulant $U$", "chi": r"susceptibility $\chi$"}
"""The axis label for each column of `points` that can be drawn."""


def magnetization(points: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    """Draw |m| with a series for each size, and mean field's line. Without that line, the points are joined."""
    figure = style.new_figure()
    for axes, beta, rows in layout.beta_panels(figure, points, style.NOISE_LABEL, LABELS["abs_m"]):
        draw_sizes(axes, rows, np.unique(points["size"]), "noise", "abs_m", linestyle="-" if theory is None else "")
        if theory is not None:
            axes.plot("noise", "m", "k-", data=theory[theory["beta"] == beta], linewidth=1, label="mean field")
    return style.with_legend(figure)


def against_noise(points: pd.DataFrame, column: str, critical: pd.DataFrame | None) -> Figure:
    """Draw one column of `points` with a series for each size. If `critical` is given, mark each transition."""
    figure = style.new_figure()
    for axes, beta, rows in layout.beta_panels(figure, points, style.NOISE_LABEL, LABELS[column]):
        draw_sizes(axes, rows, np.unique(points["size"]), "noise", column, linestyle="-")
        if critical is not None:
            transitions = critical[critical["beta"] == beta]
            _mark_critical_noise(axes, transitions)
            _shade_coexistence(axes, transitions)
    return style.with_legend(figure)


def hysteresis(runs_by_beta: dict[float, HysteresisRun], critical: pd.DataFrame) -> Figure:
    """Draw the |m| at which each run ends, from an ordered and from a random start, and the median for each start."""
    figure = style.new_figure()
    for axes, beta, rows in layout.beta_panels(figure, critical, style.NOISE_LABEL, "$|m|$ at the end of a run"):
        runs = runs_by_beta[beta]
        _shade_coexistence(axes, rows)
        for index, (start, replicas) in enumerate(runs.replica_table.groupby("start")):
            appearance = style.series_style(index)
            colour = appearance["color"]
            axes.plot(replicas["noise"], replicas["m"], appearance["marker"], color=colour, markersize=2, alpha=0.35)
            axes.plot(runs.median_m[start], color=colour, linewidth=1, label=f"{start} start")
        axes.set_title(f"{axes.get_title()}, $N$ = {runs.size:,}, {runs.sweeps:,} sweeps", fontsize=9)
    return style.with_legend(figure)


def draw_sizes(axes: Axes, rows: pd.DataFrame, all_sizes: np.ndarray, x: str, y: str, linestyle: str) -> None:
    """Draw column `y` against column `x` for each size. A size's rank in `all_sizes` fixes its colour in any panel."""
    for size, size_rows in rows.groupby("size"):
        appearance = style.series_style(int(np.searchsorted(all_sizes, size)), linestyle=linestyle)
        axes.errorbar(size_rows[x], size_rows[y], size_rows[f"{y}_err"], label=f"$N = {size}$", **appearance)


def _mark_critical_noise(axes: Axes, critical: pd.DataFrame) -> None:
    """Draw a vertical line at f_c, in a band as wide as its error."""
    for row in critical.dropna(subset="f_c").itertuples():
        axes.axvspan(row.f_c - row.f_c_err, row.f_c + row.f_c_err, color="0.85", zorder=0)
        axes.axvline(row.f_c, color="0.4", linewidth=0.8, linestyle="--", label=row.estimator)


def _shade_coexistence(axes: Axes, critical: pd.DataFrame) -> None:
    """Shade the range of the noise in which order and disorder coexist, if the transition is discontinuous."""
    for row in style.discontinuous_rows(critical).itertuples():
        axes.axvspan(row.f_low, row.f_high, color=style.COEXISTENCE_COLOUR, linewidth=0, zorder=0, label="both phases")

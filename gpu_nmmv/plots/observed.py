"""Curves of one quantity, for every combination of some settings. Those settings make the panels and the series."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, style

WIDE, LONG = ("sweep", "age", "attempts", "distance"), 30
"""These are drawn on a logarithmic axis if they span more than that."""

MOST_WITH_MINOR_TICKS = 4
"""Panels. On logarithmic axes, those ticks take a third of the time to draw."""

SIGMAS = 2
"""A difference under so many errors does not decide the scale of an axis."""


def decays(curves: pd.DataFrame, settings: list[str]) -> bool:
    """Whether most curves fall towards 0 or, by over a factor of 10, grow from near it. None may be negative."""
    if (curves["y"] < -SIGMAS * 2 * curves["y_err"].fillna(0)).any():
        return False
    votes = []
    for _, rows in layout.groups(curves[curves["x"] > 0].dropna(subset="y"), settings):
        y, error = rows["y"].to_numpy(), rows["y_err"].fillna(0).to_numpy()
        middle = len(y) // 2
        falls = y[0] > y[middle] and y[middle] - y[-1] >= SIGMAS * min(error[middle], y[middle] / SIGMAS / 2)
        votes.append(falls or y[-1] > 10 * y[0] > 0)
    return bool(votes) and 2 * sum(votes) >= len(votes)


def against(
    curves: pd.DataFrame,
    settings: list[str],
    x: str,
    label: str,
    logarithmic: bool,
    theory: pd.DataFrame | None = None,
    series: list[str] | None = None,
) -> Figure:
    """`curves` has the columns x, y, y_err and flag, and one for each setting. `theory` has x and y."""
    figure = style.new_figure()
    panels, series = layout.arranged(curves, settings, series)
    log_x = x in ("size", "wavenumber") or (x in WIDE and np.ptp(curves["x"]) > LONG)
    if logarithmic:
        shown = (curves["y"] > 0) & ((curves["x"] > 0) | (x != "sweep") | (not log_x))
        logarithmic, curves = bool(shown.any()), curves[shown] if shown.any() else curves
    looks, scale = _looks(curves, series)
    for axes, labels, rows in layout.panels(figure, curves, panels, layout.axis_label(x), label):
        for own, of_series in layout.groups(rows, series):
            look, of_series = looks[tuple(own.values())], of_series.sort_values("x")
            line = layout.where(theory, labels | own).dropna(subset="y") if theory is not None else of_series[:0]
            _curve(axes, of_series, line, look)
        if len(flagged := rows[rows["flag"] != "ok"]) and len(flagged) < len(curves):
            axes.plot(flagged["x"], flagged["y"], "x", color="red", markersize=4, zorder=5, label="flagged")
        if log_x and curves["x"].min() > 0:
            axes.set_xscale("log")
            style.plain_ticks(axes.xaxis, curves["x"].min(), curves["x"].max())
        elif log_x:
            axes.set_xscale("symlog", linthresh=1, linscale=0.4)
            axes.set_xlim(left=curves["x"].min() - 0.3)
        if logarithmic:
            style.logarithmic_y(axes, curves["y"].min(), (curves["y"] + curves["y_err"].fillna(0)).max())
    for axes in figure.axes if len(figure.axes) > MOST_WITH_MINOR_TICKS else ():
        axes.minorticks_off()
    if scale:
        figure.colorbar(scale, ax=figure.axes, label=layout.axis_label(series[0]), fraction=0.1, aspect=30)
    return style.with_legend(figure)


def _looks(curves: pd.DataFrame, series: list[str]) -> tuple[dict[tuple[Any, ...], Any], ScalarMappable | None]:
    """Of each series. If there are too many for a legend, and a number tells them apart, it also gives their colour."""
    every = [own for own, _ in layout.groups(curves, series)]
    if len(every) <= len(style.COLOURS) or not layout.is_numeric(curves, series):
        names = [style.named(own, curves) or "simulation" for own in every]
        return {tuple(own.values()): style.series(i, label=names[i]) for i, own in enumerate(every)}, None
    values = np.unique(curves[series[0]])
    scale = ScalarMappable((LogNorm if layout.is_geometric(values) else Normalize)(*values[[0, -1]]), "viridis")
    return {(value,): style.series(0, color=scale.to_rgba(value), markersize=2, capsize=0) for value in values}, scale


def _curve(axes: Axes, rows: pd.DataFrame, line: pd.DataFrame, look: dict[str, Any]) -> None:
    if len(rows) > layout.MOST_MARKERS:
        axes.plot(rows["x"], rows["y"], color=look["color"], linewidth=1, label=look.get("label"))
        ends = rows["y"] - rows["y_err"], rows["y"] + rows["y_err"]
        axes.fill_between(rows["x"], *ends, color=look["color"], alpha=0.3, linewidth=0)
    else:
        axes.errorbar(
            rows["x"], rows["y"], rows["y_err"], linestyle="" if len(line) >= len(rows) - 1 > 0 else "-", **look
        )
    if len(line):
        axes.plot(line["x"], line["y"], "--", color=look["color"], linewidth=0.9)
        axes.plot([], [], "k--", linewidth=0.9, label="mean field")

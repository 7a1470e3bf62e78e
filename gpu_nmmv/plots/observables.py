"""Observables against the noise: a panel for each β, a series for each size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.coexistence import Loop
from gpu_nmmv.plots import style

LABELS = {"abs_m": r"$\langle |m| \rangle$", "binder": "Binder cumulant $U$", "chi": r"susceptibility $\chi$"}


def by_size(axes: Axes, rows: pd.DataFrame, sizes: np.ndarray, x: str, y: str, linestyle: str) -> None:
    for size, of_size in rows.groupby("size"):
        look = style.series(int(np.searchsorted(sizes, size)))
        axes.errorbar(of_size[x], of_size[y], of_size[f"{y}_err"], label=f"$N = {size}$", linestyle=linestyle, **look)


def magnetization(points: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    figure = style.new_figure()
    for axes, beta, rows in style.panels(figure, points, style.NOISE, LABELS["abs_m"]):
        by_size(axes, rows, np.unique(points["size"]), "noise", "abs_m", "-" if theory is None else "")
        if theory is not None:
            axes.plot("noise", "m", "k-", data=theory[theory["beta"] == beta], linewidth=1, label="mean field")
    return style.with_legend(figure)


def against_noise(points: pd.DataFrame, observable: str, critical: pd.DataFrame | None) -> Figure:
    """With a band at each f_c in `critical`."""
    figure = style.new_figure()
    for axes, beta, rows in style.panels(figure, points, style.NOISE, LABELS[observable]):
        by_size(axes, rows, np.unique(points["size"]), "noise", observable, "-")
        if critical is not None:
            for row in critical[(critical["beta"] == beta) & critical["f_c"].notna()].itertuples():
                axes.axvspan(row.f_c - row.f_c_err, row.f_c + row.f_c_err, color="0.85", zorder=0)
                axes.axvline(row.f_c, color="0.4", linewidth=0.8, linestyle="--", label=row.estimator)
            _coexistence(axes, critical[critical["beta"] == beta])
    return style.with_legend(figure)


def _coexistence(axes: Axes, critical: pd.DataFrame) -> None:
    for row in style.coexisting(critical).itertuples():
        axes.axvspan(row.f_low, row.f_high, color=style.BOTH_PHASES, linewidth=0, zorder=0, label="both phases")


def hysteresis(loops: dict[float, Loop], critical: pd.DataFrame) -> Figure:
    """The |m| at which each run ends, from either start."""
    figure = style.new_figure()
    for axes, beta, rows in style.panels(figure, critical, style.NOISE, "$|m|$ at the end of a run"):
        _coexistence(axes, rows)
        for place, (start, runs) in enumerate(loops[beta].late.groupby("start")):
            look = style.series(place)
            axes.plot(runs["noise"], runs["m"], look["marker"], color=look["color"], markersize=2, alpha=0.35)
            axes.plot(loops[beta].medians[start], color=look["color"], linewidth=1, label=f"{start} start")
        axes.set_title(f"{axes.get_title()}, $N$ = {loops[beta].size:,}, {loops[beta].sweeps:,} sweeps", fontsize=9)
    return style.with_legend(figure)

"""Observables against the noise: a panel for each β, a series for each size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.plots import style

LABELS = {"abs_m": r"$\langle |m| \rangle$", "binder": "Binder cumulant $U$", "chi": r"susceptibility $\chi$"}


def by_size(axes: Axes, rows: pd.DataFrame, sizes: np.ndarray, x: str, y: str, linestyle: str) -> None:
    for size, own in rows.groupby("size"):
        look = style.series(int(np.searchsorted(sizes, size)))
        axes.errorbar(own[x], own[y], own[f"{y}_err"], label=f"$N = {size}$", linestyle=linestyle, **look)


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
    return style.with_legend(figure)

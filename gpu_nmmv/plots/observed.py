"""Observables against time or their classes: a panel for each β, a series for each noise or member."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.plots import style

AXES = {
    "sweep": "time in sweeps",
    "attempts": "residence time in attempts",
    "m": "magnetization $m$",
    "noise": style.NOISE,
    "size": "nodes $N$",
}


def against(table: pd.DataFrame, x: str, y: str, label: str, lines: pd.DataFrame | None, logarithmic: bool) -> Figure:
    """The column `series` names each row's series, in `lines` too, where `theory` is mean field's value."""
    figure, names = style.new_figure(), list(dict.fromkeys(table["series"]))
    for axes, beta, rows in style.panels(figure, table, AXES.get(x, x), label):
        for name, of_series in rows.groupby("series", sort=False):
            of_series, look = of_series[of_series[y] > 0] if logarithmic else of_series, style.series(names.index(name))
            middle = (of_series[x] + of_series.get(f"{x}_to", of_series[x])) / 2
            line = (
                lines[(lines["beta"] == beta) & (lines["series"] == name)].dropna(subset="theory")
                if lines is not None
                else ()
            )
            axes.errorbar(
                middle, of_series[y], of_series[f"{y}_err"], label=name, linestyle="" if len(line) else "-", **look
            )
            if isinstance(line, pd.DataFrame) and len(line):
                axes.plot(
                    (line[x] + line.get(f"{x}_to", line[x])) / 2, line["theory"], color=look["color"], linewidth=0.9
                )
                axes.plot([], [], "k-", linewidth=0.9, label="mean field")
        if x in ("sweep", "age", "attempts") and np.ptp(rows[x]) > 30:
            axes.set_xscale("symlog", linthresh=1, linscale=0.4)
            axes.set_xlim(left=rows[x].min() - 0.3)
        if x == "size":
            axes.set_xscale("log")
        if logarithmic:
            axes.set_yscale("log")
    return style.with_legend(figure)

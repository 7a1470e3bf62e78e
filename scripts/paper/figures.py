"""The paper's six figures, each from its table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv import theory
from paper.looks import BETA, COLOURS, COLUMN, CRITICAL, DASHES, NOISE, PAGE, finished, grid, points
from paper.studies import REGIMES

LEAST = r"$\min(\nu_0, \nu_\infty)$"


def magnetization(table: pd.DataFrame) -> Figure:
    figure, panels = grid(2, 1, COLUMN, 3.9, sharex=True)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        for place, (beta, own) in enumerate(rows.groupby("beta")):
            predicted = theory.magnetization("rr:k=20", regime=regime, beta=beta, noise="0:0.5:501")
            axes.plot(predicted["noise"], predicted["m"], color=COLOURS[place])
            points(axes, place, rf"$\beta = {beta:g}$", own["noise"], own["abs_m"], own["abs_m_err"])
        axes.set_title(regime)
    return finished(figure, 4, NOISE, "$|m|$")


def g_curves(table: pd.DataFrame) -> Figure:
    figure, panels = grid(2, 1, COLUMN, 3.6, sharex=True)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        for place, (least, own) in enumerate(rows.groupby("least_nu")):
            axes.plot(own["beta"], own["G"], DASHES[place], color=COLOURS[place], label=f"{least:g}")
        axes.set(xscale="log", title=regime)
    finished(figure, 4, BETA, "$G$").legends[0].set_title(LEAST)
    return figure


def optima(table: pd.DataFrame) -> Figure:
    figure, panels = grid(4, 2, COLUMN, 5.2, sharex=True)
    for pair, (activation, rows) in zip(panels.reshape(4, 2), table.groupby("activation", sort=False)):
        for axes, column, label in zip(pair, ("beta_m", "delta_G"), (r"$\beta_m$", r"$\Delta G_m$")):
            for place, (regime, own) in enumerate(rows.groupby("regime")):
                points(axes, place, regime, own["least_nu"], own[column], linestyle=DASHES[place], markersize=3)
            axes.set(title=activation, ylabel=label)
    return finished(figure, 2, LEAST)


def _boundary(axes: Axes, rows: pd.DataFrame, model: list[str]) -> None:
    """Symbols for simulation and, where `model` names the columns that theory needs, lines for HMF."""
    betas = rows["beta"][rows["beta"] > 0]
    for place, regime in enumerate(REGIMES):
        own = rows[rows["regime"] == regime].sort_values("beta")
        limit = own["estimator"] == "infinite-size limit"
        points(axes, place, regime, *own[limit][["beta", "f_c", "f_c_err"]].T.values, linestyle="" if model else ":")
        if len(crossed := own[~limit].dropna(subset="f_c")):
            points(axes, 2, "crossing at finite size", crossed["beta"], crossed["f_c"], crossed["f_c_err"])
        if model:
            along = np.geomspace(betas.min() / 1.4, betas.max() * 1.4, 120)
            predicted = theory.critical(beta=along, regime=regime, **own[model].iloc[0].to_dict())
            axes.plot(along, predicted["f_c"].where(predicted["f_c"] > 0), color="0.25", label="HMF", zorder=1)
            if predicted["f_oscillation"].notna().any():
                axes.plot(along, predicted["f_oscillation"], "--", color="0.25", label="HMF, oscillation", zorder=1)
    axes.set_xscale("log")


def networks(table: pd.DataFrame) -> Figure:
    figure, panels = grid(4, 3, PAGE, 7.2, sharex="row", sharey="row")
    for axes, ((activation, network), rows) in zip(panels, table.groupby(["activation", "network"], sort=False)):
        _boundary(axes, rows, ["activation", "network"])
        axes.set_title(f"{network[:2].upper()}, {activation}")
    return finished(figure, 4, BETA, CRITICAL)


def logistic(table: pd.DataFrame) -> Figure:
    figure, panels = grid(2, 2, COLUMN, 3.9, sharex=True, sharey="row")
    for axes, (a_star, rows) in zip(panels, table.groupby("a_star")):
        _boundary(axes, rows, ["network", "activation", "a_star"])
        axes.set(title=f"$a^* = {a_star:g}$", xticks=[0.01, 0.1, 1, 10])
    return finished(figure, 2, BETA, CRITICAL)


def lattices(table: pd.DataFrame) -> Figure:
    figure, panels = grid(2, 1, COLUMN, 3.9, sharex=True)
    for axes, (network, rows) in zip(panels, table.groupby("network", sort=False)):
        _boundary(axes, rows, [])
        for standard in rows["f_c"][rows["regime"] == "standard"]:
            axes.axhline(standard, color="0.4", label="no ages", zorder=1)
        axes.set(title=network, ylim=(0, None))
    return finished(figure, 3, BETA, CRITICAL)

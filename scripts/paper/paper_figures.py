"""Draw the paper's six figures, each from its table. Lines are heterogeneous mean field (HMF)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv import theory
from paper import style
from paper.studies import REGIMES
from paper.style import COLOURS, COLUMN_WIDTH, LINE_STYLES, PAGE_WIDTH, draw_points, finish, mark_flagged, new_figure

LEAST_NU_LABEL = r"$\min(\nu_0, \nu_\infty)$"


def magnetization(table: pd.DataFrame) -> Figure:
    """Draw figure 1: |m| against the noise for several β, with a panel for each regime."""
    figure, panels = new_figure(2, 1, COLUMN_WIDTH, 3.9, sharex=True)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        for series, (beta, curve) in enumerate(rows.groupby("beta")):
            predicted = theory.magnetization("rr:k=20", regime=regime, beta=beta, noise="0:0.5:501")
            axes.plot(predicted["noise"], predicted["m"], color=COLOURS[series])
            draw_points(axes, series, rf"$\beta = {beta:g}$", curve["noise"], curve["abs_m"], curve["abs_m_err"])
        mark_flagged(axes, rows, "noise", "abs_m")
        axes.set_title(regime)
    return finish(figure, legend_columns=3, x_label=style.NOISE_LABEL, y_label=style.ABS_M_LABEL)


def g_curves(table: pd.DataFrame) -> Figure:
    """Draw figure 2: G, the factor through which aging enters HMF's critical noise, against β."""
    figure, panels = new_figure(2, 1, COLUMN_WIDTH, 3.6, sharex=True)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        for series, (least_nu, curve) in enumerate(rows.groupby("least_nu")):
            axes.plot(curve["beta"], curve["G"], LINE_STYLES[series], color=COLOURS[series], label=f"{least_nu:g}")
        axes.set(xscale="log", title=regime)
    finish(figure, legend_columns=4, x_label=style.BETA_LABEL, y_label="$G$")
    figure.legends[0].set_title(LEAST_NU_LABEL)
    return figure


def optima(table: pd.DataFrame) -> Figure:
    """Draw figure 3: HMF's best rate on the left and its effect on G on the right, with a row for each activation."""
    figure, panels = new_figure(4, 2, COLUMN_WIDTH, 5.2, sharex=True)
    labels = {"beta_m": r"$\beta_m$", "delta_G": r"$\Delta G_m$"}
    for row_of_panels, (activation, rows) in zip(panels.reshape(4, 2), table.groupby("activation", sort=False)):
        for axes, (column, label) in zip(row_of_panels, labels.items()):
            for series, (regime, curve) in enumerate(rows.groupby("regime")):
                draw_points(
                    axes, series, regime, curve["least_nu"], curve[column], linestyle=LINE_STYLES[series], markersize=3
                )
            axes.set(title=activation, ylabel=label)
    return finish(figure, legend_columns=2, x_label=LEAST_NU_LABEL)


def networks(table: pd.DataFrame) -> Figure:
    """Draw figure 4: f_c against β, with a row for each activation and a column for each network."""
    figure, panels = new_figure(4, 3, PAGE_WIDTH, 7.2, sharex="row", sharey="row")
    for axes, ((activation, network), rows) in zip(panels, table.groupby(["activation", "network"], sort=False)):
        _draw_phase_boundaries(axes, rows, theory_columns=["activation", "network"])
        axes.set_title(f"{network[:2].upper()}, {activation}")
    return finish(figure, legend_columns=4, x_label=style.BETA_LABEL, y_label=style.F_C_LABEL)


def logistic(table: pd.DataFrame) -> Figure:
    """Draw figure 5: f_c against β for the logistic activation, with a panel for each a*."""
    figure, panels = new_figure(2, 2, COLUMN_WIDTH, 3.9, sharex=True, sharey="row")
    for axes, (a_star, rows) in zip(panels, table.groupby("a_star")):
        _draw_phase_boundaries(axes, rows, theory_columns=["network", "activation", "a_star"])
        axes.set(title=f"$a^* = {a_star:g}$", xticks=[0.01, 0.1, 1, 10])
    return finish(figure, legend_columns=2, x_label=style.BETA_LABEL, y_label=style.F_C_LABEL)


def lattices(table: pd.DataFrame) -> Figure:
    """Draw figure 6: f_c against β on each lattice, with a horizontal line for the model without aging."""
    figure, panels = new_figure(2, 1, COLUMN_WIDTH, 3.9, sharex=True)
    for axes, (network, rows) in zip(panels, table.groupby("network", sort=False)):
        _draw_phase_boundaries(axes, rows, theory_columns=[])
        for standard_f_c in rows["f_c"][rows["regime"] == "standard"]:
            axes.axhline(standard_f_c, color="0.4", label="no aging", zorder=1)
        axes.set(title=network, ylim=(0, None))
    return finish(figure, legend_columns=2, x_label=style.BETA_LABEL, y_label=style.F_C_LABEL)


def _draw_phase_boundaries(axes: Axes, rows: pd.DataFrame, theory_columns: list[str]) -> None:
    """Draw the simulated f_c against β in both regimes, and HMF's beside it.

    `theory_columns` names the columns that define the model for HMF. If there are none, HMF is left out, and dotted
    lines join the points instead.
    """
    betas = rows["beta"][rows["beta"] > 0]
    linestyle = "" if theory_columns else ":"
    for series, regime in enumerate(REGIMES):
        curve = rows[rows["regime"] == regime].sort_values("beta")
        is_limit = curve["estimator"] == "infinite-size limit"
        limits, crossings = curve[is_limit], curve[~is_limit].dropna(subset="f_c")
        draw_points(axes, series, regime, limits["beta"], limits["f_c"], limits["f_c_err"], linestyle=linestyle)
        if len(crossings):
            label = "crossing at finite size"
            draw_points(axes, len(REGIMES), label, crossings["beta"], crossings["f_c"], crossings["f_c_err"])
        if theory_columns:
            beta_grid = np.geomspace(betas.min() / 1.4, betas.max() * 1.4, 120)
            predicted = theory.critical(beta=beta_grid, regime=regime, **curve[theory_columns].iloc[0].to_dict())
            axes.plot(beta_grid, predicted["f_c"].where(predicted["f_c"] > 0), color="0.35", label="HMF", zorder=1)
            if predicted["f_oscillation"].notna().any():
                axes.plot(beta_grid, predicted["f_oscillation"], "--", color="0.35", label="HMF, oscillation", zorder=1)
    mark_flagged(axes, rows[rows["beta"] > 0], "beta", "f_c")
    axes.set_xscale("log")

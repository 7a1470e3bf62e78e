"""Draw the figures that test the paper's claims and the theories, each from its table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paper import style
from paper.studies import ACTIVATIONS, NEAR_BEST_RATE, NETWORKS
from paper.style import COLUMN_WIDTH, PAGE_WIDTH, draw_points, finish, mark_flagged, new_figure
from paper.theory_tables import METHODS

SERIES_SPACING = 0.2
"""Three series over the same categories are drawn this far apart, so that they do not hide each other."""

NOISE_AROUND_TRANSITIONS = ((0.03, 0.045), (0.045, 0.06))
"""The ranges of the noise in which the long runs of the test for coexistence are shown, one for each β."""


def theory_errors(table: pd.DataFrame) -> Figure:
    """Draw each theory's f_c minus the simulated one: by network on the left, and against β on the right."""
    figure, panels = new_figure(2, 2, PAGE_WIDTH, 4.6, sharex="col", width_ratios=(3, 2))
    for (left, right), (regime, rows) in zip(panels.reshape(2, 2), table.groupby("regime")):
        rows = rows[rows["activation"] == "exponential"]
        by_network = rows[rows["beta"] == NEAR_BEST_RATE[regime]]
        by_beta = rows[rows["network"] == "rr:k=20"]
        for series, method in enumerate(METHODS):
            positions = np.arange(len(by_network)) + SERIES_SPACING * (series - 1)
            _draw_error_of_theory(left, series, method, positions, by_network)
            if method != "qmf":  # on a regular graph, QMF is the same as HMF
                _draw_error_of_theory(right, series, method, by_beta["beta"].to_numpy(), by_beta)
        left.set_yscale("symlog", linthresh=0.005, linscale=1.5)
        left.set_yticks([-0.05, -0.01, -0.005, 0, 0.005, 0.01, 0.05])
        left.yaxis.set_major_formatter("{x:g}")
        left.set_xticks(range(len(by_network)), [_tick_label(network) for network in by_network["network"]])
        left.set(title=rf"{regime}, $\beta = {NEAR_BEST_RATE[regime]:g}$", ylim=(-0.1, 0.1))
        right.set(title=f"{regime}, RR, $k = 20$", xscale="log")
    for axes in panels:
        axes.axhline(0, color="0.5", zorder=1)
    panels[-1].set_xlabel(style.BETA_LABEL)
    return finish(figure, legend_columns=3, y_label="$f_c$: theory $-$ simulation")


def _draw_error_of_theory(axes: Axes, series: int, method: str, x: np.ndarray, rows: pd.DataFrame) -> None:
    draw_points(axes, series, method.upper(), x, rows[f"{method}_f_c"] - rows["f_c"], rows["f_c_err"])


def _tick_label(network: str) -> str:
    """Return a label of two lines for a network: its family, and below that its degree or its range of degrees."""
    family, _, parameters = network.partition(":")
    pairs = (parameter.split("=") for parameter in parameters.split(","))
    degrees = [value for name, value in pairs if name.startswith("k")]
    return f"{family.upper()}\n{'–'.join(degrees)}"


def best_rates(table: pd.DataFrame) -> Figure:
    """Draw each network's best rate over mean field's, for each activation, with a panel for each regime."""
    figure, panels = new_figure(2, 1, COLUMN_WIDTH, 3.4, sharex=True)
    for axes, (regime, rows) in zip(panels, table.dropna(subset="hmf_beta_m").groupby("regime")):
        for series, network in enumerate(NETWORKS):
            rates = rows[rows["network"] == network]
            positions = rates["activation"].map(ACTIVATIONS.index) + SERIES_SPACING * (series - 1)
            ratios, errors = rates["beta_m"] / rates["hmf_beta_m"], rates["beta_m_err"] / rates["hmf_beta_m"]
            draw_points(axes, series, network[:2].upper(), positions, ratios, errors)
        axes.axhline(1, color="0.5", zorder=1)
        axes.set(title=regime, xticks=range(len(ACTIVATIONS)), xticklabels=ACTIVATIONS)
    return finish(figure, legend_columns=3, y_label=r"$\beta_m$ / $\beta_m^\mathrm{HMF}$")


def square_minimum(table: pd.DataFrame) -> Figure:
    """Draw f_c of the square lattice around its minimum with antiaging, beside the minimum that the paper states."""
    figure, (axes,) = new_figure(1, 1, COLUMN_WIDTH, 2.4)
    for series, (age_offset, curve) in enumerate(table.groupby("age_offset", sort=False)):
        draw_points(axes, series, f"age offset {age_offset:g}", curve["beta"], curve["f_c"], curve["f_c_err"])
    mark_flagged(axes, table, "beta", "f_c")
    draw_points(axes, series=2, label="the paper's minimum", x=[0.01], y=[0.008])
    axes.set(xscale="log", title="square lattice, antiaging")
    return finish(figure, legend_columns=2, x_label=style.BETA_LABEL, y_label=style.F_C_LABEL)


def coexistence(table: pd.DataFrame) -> Figure:
    """Draw |m| from both starts: at the largest size in four panels, and below them in the long runs near f_c."""
    figure, panels = new_figure(3, 2, COLUMN_WIDTH, 5, sharey="row")
    largest_size = table[table["size"] == table["size"].max()]
    for axes, (_, rows) in zip(panels, largest_size.groupby(["k", "beta"])):
        _draw_both_starts(axes, rows)
        ordered = rows[rows["start"] == "ordered"]
        axes.plot(ordered["noise"], ordered["hmf_m"], color="0.35", label="HMF from order", zorder=1)
    long_runs = table[table["sweeps"] == table["sweeps"].max()]
    for axes, (_, rows), (low, high) in zip(panels[4:], long_runs.groupby("beta"), NOISE_AROUND_TRANSITIONS):
        _draw_both_starts(axes, rows[rows["noise"].between(low, high)])
    return finish(figure, legend_columns=2, x_label=style.NOISE_LABEL, y_label=style.ABS_M_LABEL)


def _draw_both_starts(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw |m| from both starts at one degree and β, and shade the range in which mean field has two stable states."""
    markers = {"ordered": {"marker": "o", "markersize": 4.2}, "random": {"marker": "^", "markersize": 2.4}}
    for series, (start, curve) in enumerate(rows.groupby("start")):
        draw_points(
            axes, series, f"{start} start", curve["noise"], curve["abs_m"], curve["abs_m_err"], **markers[start]
        )
    mark_flagged(axes, rows, "noise", "abs_m")
    noise_with_two_states = rows["noise"][rows["hmf_m_other"].notna()]
    if len(noise_with_two_states):
        low, high = noise_with_two_states.min(), noise_with_two_states.max()
        axes.axvspan(low, high, color="0.8", label="two states in HMF", zorder=0)
    axes.set_title(r"$k = {k}$, $\beta = {beta:g}$".format(**rows.iloc[0]))

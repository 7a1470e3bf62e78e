"""The figures that test the paper's claims and the theories, each from its table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paper.looks import BETA, COLUMN, CRITICAL, NOISE, PAGE, finished, grid, points
from paper.studies import ACTIVATIONS, NETWORKS, STRONGEST
from paper.theories import METHODS


def theory_errors(table: pd.DataFrame) -> Figure:
    """Each theory's f_c less the simulated one: by network on the left, and along β on the right."""
    figure, panels = grid(2, 2, PAGE, 4.6, sharex="col", width_ratios=(3, 2))
    for (left, right), (regime, rows) in zip(panels.reshape(2, 2), table.groupby("regime")):
        rows = rows[rows["activation"] == "exponential"]
        strongest, regular = rows[rows["beta"] == STRONGEST[regime]], rows[rows["network"] == "rr:k=20"]
        for place, method in enumerate(METHODS):
            at = np.arange(len(strongest)) + 0.2 * (place - 1)
            drawn = [(left, at, strongest)]
            if method != "qmf":
                drawn.append((right, regular["beta"], regular))
            for axes, x, own in drawn:
                points(axes, place, method.upper(), x, own[f"{method}_f_c"] - own["f_c"], own["f_c_err"])
        left.set_yscale("symlog", linthresh=0.005, linscale=1.5)
        left.set_yticks([-0.05, -0.01, -0.005, 0, 0.005, 0.01, 0.05])
        left.yaxis.set_major_formatter("{x:g}")
        left.set_xticks(range(len(strongest)), [_short(network) for network in strongest["network"]])
        left.set(title=rf"{regime}, $\beta = {STRONGEST[regime]:g}$", ylim=(-0.1, 0.1))
        right.set(title=f"{regime}, RR, $k = 20$", xscale="log")
    for axes in panels:
        axes.axhline(0, color="0.5", zorder=1)
    panels[-1].set_xlabel(BETA)
    return finished(figure, 3, y="$f_c$: theory − simulation")


def _short(network: str) -> str:
    """The family over its degree, or over its range of degrees."""
    degrees = [each.partition("=")[2] for each in network[3:].split(",") if each.startswith("k")]
    return f"{network[:2].upper()}\n{'–'.join(degrees)}"


def best_rates(table: pd.DataFrame) -> Figure:
    figure, panels = grid(2, 1, COLUMN, 3.4, sharex=True)
    for axes, (regime, rows) in zip(panels, table.dropna(subset="hmf_beta_m").groupby("regime")):
        for place, network in enumerate(NETWORKS):
            own = rows[rows["network"] == network]
            at = own["activation"].map(ACTIVATIONS.index) + 0.2 * (place - 1)
            points(axes, place, network[:2].upper(), at, *(own[["beta_m", "beta_m_err"]].T / own["hmf_beta_m"]).values)
        axes.axhline(1, color="0.5", zorder=1)
        axes.set(title=regime, xticks=range(len(ACTIVATIONS)), xticklabels=ACTIVATIONS)
    return finished(figure, 3, y=r"$\beta_m$ / $\beta_m^\mathrm{HMF}$")


def square_dip(table: pd.DataFrame) -> Figure:
    figure, (axes,) = grid(1, 1, COLUMN, 2.4)
    for place, (offset, own) in enumerate(table.groupby("age_offset", sort=False)):
        points(axes, place, f"age offset {offset:g}", own["beta"], own["f_c"], own["f_c_err"])
    points(axes, 2, "the paper's minimum", [0.01], [0.008])
    axes.set(xscale="log", title="square lattice, antiaging")
    return finished(figure, 2, BETA, CRITICAL)


def coexistence(table: pd.DataFrame) -> Figure:
    """The largest size, and below it the long runs around the transition."""
    figure, panels = grid(3, 2, COLUMN, 5, sharey="row")
    largest, long = (table[table[name] == table[name].max()] for name in ("size", "sweeps"))
    for axes, (_, rows) in zip(panels, largest.groupby(["k", "beta"])):
        _starts(axes, rows)
        own = rows[rows["start"] == "ordered"]
        axes.plot(own["noise"], own["hmf_m"], color="0.25", label="HMF from order", zorder=1)
    for axes, (_, rows), near in zip(panels[4:], long.groupby("beta"), ((0.03, 0.045), (0.045, 0.06))):
        _starts(axes, rows[rows["noise"].between(*near)])
    return finished(figure, 2, NOISE, "$|m|$")


def _starts(axes: Axes, rows: pd.DataFrame) -> None:
    for place, (start, own) in enumerate(rows.groupby("start")):
        look = {"marker": "ox"[place], "markersize": (4.2, 2.6)[place]}
        points(axes, place, f"{start} start", own["noise"], own["abs_m"], own["abs_m_err"], **look)
    if len(both := rows["noise"][rows["hmf_m_other"].notna()]):
        axes.axvspan(both.min(), both.max(), color="0.8", label="two states in HMF", zorder=0)
    axes.set_title(r"$k = {k}$, $\beta = {beta:g}$".format(**rows.iloc[0]))

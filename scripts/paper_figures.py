"""The figures of `reproduce_paper.py`, each from its table."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv import theory

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
BETA, CRITICAL, LEAST = r"rate $\beta$", "critical noise $f_c$", r"$\min(\nu_0, \nu_\infty)$"


def _grid(rows: int, columns: int, **shared: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(3.8 * columns, 2.5 * rows + 0.7), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared).ravel()


def _points(axes: Axes, place: int, label: str, *data: Any, linestyle: str = "") -> None:
    look: dict[str, Any] = {
        "color": COLOURS[place],
        "marker": "os^D"[place],
        "markersize": 4,
        "markerfacecolor": "none",
    }
    axes.errorbar(*data, label=label, linestyle=linestyle, linewidth=1, capsize=2, **look)


def magnetization(table: pd.DataFrame) -> Figure:
    figure, panels = _grid(1, 2, sharey=True)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        for place, (beta, own) in enumerate(rows.groupby("beta")):
            line = theory.magnetization("rr:k=20", regime=regime, beta=beta, noise="0:0.5:501")
            axes.plot(line["noise"], line["m"], color=COLOURS[place], linewidth=1)
            _points(axes, place, rf"$\beta = {beta:g}$", own["noise"], own["abs_m"], own["abs_m_err"])
        axes.set(title=regime, xlabel="noise $f$")
    panels[0].set(ylabel=r"$\langle |m| \rangle$")
    panels[0].legend(frameon=False)
    return figure


def g_curves(table: pd.DataFrame) -> Figure:
    figure, panels = _grid(1, 2)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        for place, (least, own) in enumerate(rows.groupby("least_nu")):
            axes.semilogx(
                own["beta"], own["G"], ("-", "--", "-.", ":")[place], color=COLOURS[place], label=f"{least:g}"
            )
        axes.set(title=regime, xlabel=BETA, ylabel="$G$")
    panels[0].legend(title=LEAST, frameon=False)
    return figure


def optima(table: pd.DataFrame) -> Figure:
    figure, panels = _grid(4, 2, sharex=True)
    for pair, (activation, rows) in zip(panels.reshape(4, 2), table.groupby("activation", sort=False)):
        for axes, column, label in zip(pair, ("beta_m", "delta_G"), (r"$\beta_m$", r"$\Delta G_m$")):
            for place, (regime, own) in enumerate(rows.groupby("regime")):
                _points(axes, place, regime, own["least_nu"], own[column], linestyle="-")
            axes.set(title=activation, ylabel=label, xlabel=LEAST * (axes in panels[-2:]))
    panels[1].legend(frameon=False)
    return figure


def _boundaries(table: pd.DataFrame, by: list[str], shape: tuple[int, int], title: str, model: list[str]) -> Figure:
    """Symbols for simulation and, where `model` names the columns that theory needs, lines for HMF.

    A dashed line is the onset of oscillation.
    """
    figure, panels = _grid(*shape, sharex=True)
    for axes, (_, rows) in zip(panels, sorted(table.groupby(by), key=lambda group: _order(table, by, group[0]))):
        for place, (regime, own) in enumerate(rows[rows["regime"] != "standard"].groupby("regime")):
            _points(axes, place, regime, own["beta"], own["f_c"], own["f_c_err"], linestyle="" if model else ":")
            if model:
                line = theory.critical(beta="0.001:15:80:log", regime=regime, **own[model].iloc[0].to_dict())
                axes.plot(line["beta"], line["f_c"], color=COLOURS[place], linewidth=1)
                axes.plot(line["beta"], line["f_oscillation"], "--", color=COLOURS[place], linewidth=1)
        for standard in rows["f_c"][rows["regime"] == "standard"]:
            axes.axhline(standard, color="0.5", linewidth=0.8, label="standard")
        axes.set(xscale="log", title=title.format(**rows.iloc[0]), xlabel=BETA * (axes in panels[-shape[1] :]))
    for axes in panels[:: shape[1]]:
        axes.set_ylabel(CRITICAL)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _order(table: pd.DataFrame, by: list[str], values: tuple[Any, ...]) -> list[int]:
    return [list(table[column].unique()).index(value) for column, value in zip(by, values)]


def networks(table: pd.DataFrame) -> Figure:
    kinds = table["network"].str[:2].map({"rr": "regular", "er": "Erdős-Rényi", "sf": "scale-free"})
    by = ["activation", "network"]
    return _boundaries(table.assign(kind=kinds), by, (4, 3), "{kind}, {activation}", by)


def logistic(table: pd.DataFrame) -> Figure:
    return _boundaries(table, ["a_star"], (2, 2), "$a^* = {a_star}$", ["network", "activation", "a_star"])


def lattices(table: pd.DataFrame) -> Figure:
    return _boundaries(table, ["network"], (1, 2), "{network}, $L = {side}$", [])


def theory_errors(table: pd.DataFrame) -> Figure:
    """Each theory's f_c less the simulated one; the grey band is the simulation's error."""
    figure, panels = _grid(2, 1, sharex=True)
    figure.set_figwidth(7.6)
    for axes, (regime, rows) in zip(panels, table.groupby("regime")):
        places = np.arange(len(rows))
        axes.bar(places, 2 * rows["f_c_err"], 0.7, -rows["f_c_err"], color="0.85", label="error of the simulation")
        for place, method in enumerate(("hmf", "qmf", "ame")):
            _points(axes, place, method.upper(), places + 0.2 * (place - 1), rows[f"{method}_f_c"] - rows["f_c"])
        axes.set_yscale("symlog", linthresh=0.001)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.use_sticky_edges = False
        axes.margins(y=0.08)
        axes.set(title=rf"{regime}, $\beta = {rows['beta'].iloc[0]:g}$", ylabel="$f_c$: theory − simulation")
        axes.set_xticks(places, [network.replace(",", "\n") for network in rows["network"]])
        axes.axhline(0, color="0.5", linewidth=0.8)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure

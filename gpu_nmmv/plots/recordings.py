"""Traces, ages and snapshots of a lattice, each of one size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gpu_nmmv.networks.lattices import Lattice
from gpu_nmmv.plots import style


def _colour(table: pd.DataFrame, noise: float) -> str:
    return style.COLOURS[int(np.searchsorted(np.unique(table["noise"]), noise))]


def traces(table: pd.DataFrame) -> Figure:
    """m(t) of one replica at each point."""
    figure = style.new_figure()
    for axes, _, rows in style.panels(figure, table, "time in sweeps", "magnetization $m$"):
        for noise, of_noise in rows.groupby("noise"):
            axes.plot(
                of_noise["sweep"],
                of_noise["m"],
                color=_colour(table, noise),
                linewidth=0.7,
                label=f"$f = {style.among(noise, table['noise'])}$",
            )
    return style.with_legend(figure)


def ages(table: pd.DataFrame) -> Figure:
    """The final ages of all replicas at each point, in bins that widen with age, with Poisson errors."""
    figure = style.new_figure()
    edges = np.unique(np.geomspace(1, table["age"].max() + 2, 30).round())
    for axes, _, rows in style.panels(figure, table, "age + 1", "probability per age"):
        for place, (noise, of_noise) in enumerate(rows.groupby("noise")):
            counts = np.histogram(of_noise["age"] + 1, edges, weights=of_noise["count"])[0]
            seen, scale = counts > 1, np.diff(edges) * counts.sum()
            age, share, error = np.sqrt(edges[:-1] * (edges[1:] - 1)), counts / scale, np.sqrt(counts) / scale
            look = style.series(place, color=_colour(table, noise))
            axes.errorbar(
                age[seen], share[seen], error[seen], label=f"$f = {style.among(noise, table['noise'])}$", **look
            )
        axes.set(xscale="log", yscale="log")
    return style.with_legend(figure)


def snapshots(table: pd.DataFrame, lattice: Lattice) -> Figure:
    """Final spins along the lattice's own axes; of a cubic lattice, one plane."""
    figure = style.new_figure()
    betas, noises = np.unique(table["beta"]), np.unique(table["noise"])
    figure.set_size_inches(max(2.2 * len(noises), 3), 2.4 * len(betas) + 0.4)
    for (beta, noise), of_point in table.groupby(["beta", "noise"]):
        place = np.searchsorted(betas, beta) * len(noises) + np.searchsorted(noises, noise) + 1
        axes = figure.add_subplot(len(betas), len(noises), int(place))
        _draw_spins(axes, lattice, of_point["spin"].to_numpy() > 0)
        axes.set_title(rf"$\beta = {beta:.3g}$, $f = {noise:.4g}$", fontsize=10)
    return _with_key(figure)


def snapshots_in_time(rows: list[tuple[str, Lattice, dict[int, np.ndarray]]]) -> Figure:
    """Each row has a title, and for some sweeps whether each spin is up."""
    figure, columns = style.new_figure(), max(len(spins) for *_, spins in rows)
    figure.set_size_inches(max(2.0 * columns + 0.3, 3), 2.2 * len(rows) + 0.4)
    for row, (title, lattice, spins) in enumerate(rows):
        for column, (sweep, up) in enumerate(spins.items()):
            axes = figure.add_subplot(len(rows), columns, row * columns + column + 1)
            _draw_spins(axes, lattice, up)
            axes.set_title(f"sweep {sweep:,}" + (", one plane" if lattice.dimension > 2 else ""), fontsize=10)
            axes.set_ylabel(title if column == 0 else "")
    return _with_key(figure)


def _draw_spins(axes: Axes, lattice: Lattice, up: np.ndarray) -> None:
    side = lattice.side(len(up))
    plane = up[: side * side * lattice.cell].reshape(side if lattice.dimension > 1 else 1, -1)
    axes.imshow(plane, cmap="gray_r", vmin=0, vmax=1, interpolation="nearest", extent=(0, 1, 0, 1))
    axes.set(xticks=[], yticks=[])


def _with_key(figure: Figure) -> Figure:
    key = [
        Patch(facecolor=face, edgecolor="black", label=label) for face, label in (("black", "$+1$"), ("white", "$-1$"))
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=2, frameon=False)
    return figure

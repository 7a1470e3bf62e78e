"""Draw what a scan can record besides its averages: traces of m, the agents' ages, and snapshots of a lattice.

The tables here hold a single size, and at most as many values of the noise as there are colours.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gpu_nmmv.networks.graphs.lattices import Lattice
from gpu_nmmv.plots import layout, style

AGE_BIN_EDGES = 30
"""A histogram of ages has up to this many bin edges, which are evenly spaced on a logarithmic axis."""


def traces(table: pd.DataFrame) -> Figure:
    """Draw m against time for one replica at each noise, with a panel for each β."""
    figure = style.new_figure()
    for axes, _, rows in layout.beta_panels(figure, table, "time in sweeps", "magnetization $m$"):
        for noise, trace in rows.groupby("noise"):
            colour = _noise_colour(table, noise)
            axes.plot(trace["sweep"], trace["m"], color=colour, linewidth=0.7, label=_noise_label(table, noise))
    return style.with_legend(figure)


def ages(table: pd.DataFrame) -> Figure:
    """Draw the distribution of the final ages over all replicas, at each noise and with a panel for each β.

    The table has the `count` of each `age`. The bins widen with age, and their errors are those of Poisson counts. The
    axis shows the age plus 1, so that the age 0 has a place on a logarithmic scale.
    """
    edges = np.unique(np.geomspace(1, table["age"].max() + 2, AGE_BIN_EDGES).round())
    centres = np.sqrt(edges[:-1] * (edges[1:] - 1))  # the geometric mean of a bin's first and last whole number
    figure = style.new_figure()
    for axes, _, rows in layout.beta_panels(figure, table, "age + 1", "probability per age"):
        for index, (noise, noise_rows) in enumerate(rows.groupby("noise")):
            counts, _ = np.histogram(noise_rows["age"] + 1, edges, weights=noise_rows["count"])
            normalization = np.diff(edges) * counts.sum()
            density = counts / normalization
            errors = np.sqrt(counts) / normalization
            shown = counts > 1  # the error bar of a single count would reach down to 0
            appearance = style.series_style(index, color=_noise_colour(table, noise))
            axes.errorbar(centres[shown], density[shown], errors[shown], label=_noise_label(table, noise), **appearance)
        axes.set(xscale="log", yscale="log")
    return style.with_legend(figure)


def snapshots(table: pd.DataFrame, lattice: Lattice) -> Figure:
    """Draw the final spins of a lattice, with a row for each β and a column for each noise."""
    betas = np.unique(table["beta"])
    noise_values = np.unique(table["noise"])
    figure = style.new_figure()
    figure.set_size_inches(max(2.2 * len(noise_values), 3), 2.4 * len(betas) + 0.4)
    for (beta, noise), nodes in table.groupby(["beta", "noise"]):
        row = np.searchsorted(betas, beta)
        column = np.searchsorted(noise_values, noise)
        axes = figure.add_subplot(len(betas), len(noise_values), int(row * len(noise_values) + column + 1))
        _draw_spins(axes, lattice, nodes["spin"].to_numpy() > 0)
        axes.set_title(rf"$\beta = {beta:.3g}$, $f = {noise:.4g}$", fontsize=10)
    return _with_spin_legend(figure)


def snapshots_in_time(replicas: list[tuple[str, Lattice, dict[int, np.ndarray]]]) -> Figure:
    """Draw the spins of a lattice at several times, with a row for each replica.

    A replica is given by its title, its lattice, and for each recorded sweep an array that is True where a spin is up.
    """
    columns = max(len(spins_by_sweep) for _, _, spins_by_sweep in replicas)
    figure = style.new_figure()
    figure.set_size_inches(max(2.0 * columns + 0.3, 3), 2.2 * len(replicas) + 0.4)
    for row, (title, lattice, spins_by_sweep) in enumerate(replicas):
        for column, (sweep, is_up) in enumerate(spins_by_sweep.items()):
            axes = figure.add_subplot(len(replicas), columns, row * columns + column + 1)
            _draw_spins(axes, lattice, is_up)
            axes.set_title(f"sweep {sweep:,}" + (", one plane" if lattice.dimension > 2 else ""), fontsize=10)
            axes.set_ylabel(title if column == 0 else "")
    return _with_spin_legend(figure)


def _noise_colour(table: pd.DataFrame, noise: float) -> str:
    """Return the colour of a noise value, which is the same in every panel."""
    return style.COLOURS[int(np.searchsorted(np.unique(table["noise"]), noise))]


def _noise_label(table: pd.DataFrame, noise: float) -> str:
    return f"$f = {style.format_among(noise, table['noise'])}$"


def _draw_spins(axes: Axes, lattice: Lattice, is_up: np.ndarray) -> None:
    """Draw the spins as pixels along the lattice's own axes. Of three or more dimensions, the first plane is drawn."""
    side = lattice.side(len(is_up))
    pixel_rows = side if lattice.dimension > 1 else 1
    plane = is_up[: side * side * lattice.nodes_per_cell].reshape(pixel_rows, -1)
    axes.imshow(plane, cmap="gray_r", vmin=0, vmax=1, interpolation="nearest", extent=(0, 1, 0, 1))
    axes.set(xticks=[], yticks=[])


def _with_spin_legend(figure: Figure) -> Figure:
    up = Patch(facecolor="black", edgecolor="black", label="$+1$")
    down = Patch(facecolor="white", edgecolor="black", label="$-1$")
    figure.legend(handles=[up, down], loc="outside upper center", ncols=2, frameon=False)
    return figure

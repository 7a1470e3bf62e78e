"""One value over the plane of two settings, such as the size of a cascade over the degree and the threshold."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, style

Condition = Callable[[layout.Labels, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray] | None]
"""For a panel and the ends of its cells: values of x and y, and for each y and x a number that is 1 on a line."""


def over_plane(values: pd.DataFrame, settings: list[str], x: str, y: str, label: str, condition: Condition) -> Figure:
    """`values` has the columns y and flag, and one for each setting. Where nothing was simulated stays blank."""
    figure, others = style.new_figure(), [name for name in layout.varying(values, settings) if name not in (x, y)]
    colours = Normalize(min(values["y"].min(), 0), values["y"].max())
    for axes, labels, rows in layout.panels(figure, values, others, layout.axis_label(x), layout.axis_label(y)):
        cells = rows.pivot(index=y, columns=x, values="y")
        across, up = _edges(axes.set_xscale, cells.columns.to_numpy()), _edges(axes.set_yscale, cells.index.to_numpy())
        mesh = axes.pcolormesh(across, up, cells.to_numpy(), norm=colours, cmap="viridis", rasterized=True)
        if len(flagged := rows[rows["flag"] != "ok"]):
            axes.plot(flagged[x], flagged[y], "x", color=style.COLOURS[1], markersize=4, zorder=5, label="flagged")
        if found := condition(labels, across, up):
            _draw_condition(axes, *found)
        axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    figure.set_figwidth(figure.get_figwidth() + 0.8)
    figure.set_figheight(figure.get_figheight() + 0.5)
    figure.colorbar(mesh, ax=figure.axes, label=label, fraction=0.1)
    return style.with_legend(figure)


def _edges(set_scale: Callable[[str], None], centres: np.ndarray) -> np.ndarray:
    if layout.is_geometric(centres):
        set_scale("log")
        return np.asarray(np.exp(layout.cell_edges(np.log(centres))))
    return layout.cell_edges(centres.astype(float))


def _draw_condition(axes: Axes, x: np.ndarray, y: np.ndarray, branching: np.ndarray) -> None:
    if np.nanmin(branching) <= 1 < np.nanmax(branching):
        outline = style.outline(2.8)
        axes.contour(x, y, branching, [1 + 1e-9], colors="white", linewidths=1.3).set_path_effects(outline)
        axes.plot([], [], "w-", linewidth=1.3, path_effects=outline, label="cascade condition, for few adopters")

"""Draw one quantity as a colour over the plane of two settings.

The usual case is the size of a cascade over the mean degree and the threshold. Theory's condition for a cascade is then
drawn as a line on top.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, style

CascadeCondition = Callable[
    [layout.Combination, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray] | None
]
"""A function that computes where cascades are possible in one panel.

It receives the panel's settings and the edges of its cells along x and y. It returns values of x, values of y, and the
branching ratio at each y and x, which is above 1 where a cascade can spread. It returns None if theory does not apply.
"""


def map_over_settings(
    values: pd.DataFrame, settings: list[str], x: str, y: str, label: str, condition: CascadeCondition
) -> Figure:
    """Draw a map over the settings named `x` and `y`, with a panel for each combination of the other settings.

    The table `values` has a column for each setting, the column "flag", and the column "y" with the quantity that is
    shown as a colour. `label` names that quantity. Where nothing was simulated, the map stays blank.
    """
    panel_settings = [name for name in layout.varying_settings(values, settings) if name not in (x, y)]
    colour_range = Normalize(min(values["y"].min(), 0), values["y"].max())
    figure = style.new_figure()
    panels = layout.panels(figure, values, panel_settings, layout.axis_label(x), layout.axis_label(y))
    for axes, combination, rows in panels:
        cells = rows.pivot(index=y, columns=x, values="y")
        x_edges = _scale_axis_for_cells(axes.set_xscale, cells.columns.to_numpy())
        y_edges = _scale_axis_for_cells(axes.set_yscale, cells.index.to_numpy())
        mesh = axes.pcolormesh(x_edges, y_edges, cells.to_numpy(), norm=colour_range, cmap="viridis", rasterized=True)
        flagged = rows[rows["flag"] != "ok"]
        if len(flagged):
            axes.plot(flagged[x], flagged[y], "x", color=style.VERMILION, markersize=4, zorder=5, label="flagged")
        if branching_grid := condition(combination, x_edges, y_edges):
            _draw_cascade_condition(axes, *branching_grid)
        axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    figure.set_figwidth(figure.get_figwidth() + 0.8)  # for the colour bar
    figure.set_figheight(figure.get_figheight() + 0.5)
    figure.colorbar(mesh, ax=figure.axes, label=label, fraction=0.1)
    return style.with_legend(figure)


def _scale_axis_for_cells(set_scale: Callable[[str], None], centres: np.ndarray) -> np.ndarray:
    """Make an axis logarithmic if the centres of its cells call for that, and return the edges of the cells."""
    if layout.is_geometric(centres):
        set_scale("log")
        return np.asarray(np.exp(layout.cell_edges(np.log(centres))))
    return layout.cell_edges(centres.astype(float))


def _draw_cascade_condition(axes: Axes, x: np.ndarray, y: np.ndarray, branching: np.ndarray) -> None:
    """Draw the line at which the branching ratio rises above 1, if it passes through the panel."""
    if np.nanmin(branching) <= 1 < np.nanmax(branching):
        outline = style.outline(2.8)
        axes.contour(x, y, branching, [1 + 1e-9], colors="white", linewidths=1.3).set_path_effects(outline)
        # A contour gets no entry in the legend, so an empty line stands in for it.
        axes.plot([], [], "w-", linewidth=1.3, path_effects=outline, label="cascade condition, for few adopters")

"""Draw one quantity as a colour over the plane of two settings.

The usual case is the size of a cascade over the mean degree and the threshold. Theory's condition for a cascade is then
drawn as a line on top.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, scales, style
from gpu_nmmv.plots.canvas import Canvas, Grid

CascadeCondition = Callable[
    [layout.Combination, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray] | None
]
"""A function that computes where cascades are possible in one panel.

It receives the panel's settings and the edges of its cells along x and y. It returns values of x, values of y, and the
branching ratio at each y and x, which is above 1 where a cascade can spread. It returns None if theory does not apply.
"""


def map_over_settings(
    canvas: Canvas,
    values: pd.DataFrame,
    panel_settings: list[str],
    x: str,
    y: str,
    label: str,
    condition: CascadeCondition,
) -> Figure:
    """Draw a map over the settings named `x` and `y`, with a panel for each combination of the `panel_settings`.

    The table `values` has a column for each setting, the column "flag", and the column "y" with the quantity that is
    shown as a colour. `label` names that quantity. Where nothing was simulated, the map stays blank.
    """
    colour_range = Normalize(min(values["y"].min(), 0), values["y"].max())
    colours = ScalarMappable(colour_range, style.colour_map())
    grid = Grid(share_x=True, share_y=True, is_map=True)
    x_values, y_values = np.unique(values[x]), np.unique(values[y])
    for axes, panel, rows in canvas.panels_by(
        values, panel_settings, canvas.notation.axis(x), canvas.notation.axis(y), grid
    ):
        cells = rows.pivot(index=y, columns=x, values="y").reindex(index=y_values, columns=x_values)
        x_edges = _scale_axis_for_cells(axes.xaxis, x, x_values)
        y_edges = _scale_axis_for_cells(axes.yaxis, y, y_values)
        axes.pcolormesh(x_edges, y_edges, cells.to_numpy(), norm=colour_range, cmap=colours.cmap, rasterized=True)
        flagged = layout.flagged_points(rows)
        style.mark_flagged(axes, flagged[x], flagged[y], on_map=True)
        if branching_grid := condition(panel, x_edges, y_edges):
            _draw_cascade_condition(axes, *branching_grid)
        axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    canvas.colour_bar(colours, label)
    return canvas.finish()


def _scale_axis_for_cells(axis: Axis, setting: str, centres: np.ndarray) -> np.ndarray:
    """Give an axis the scale that the centres of its cells call for, and return the edges of the cells."""
    scales.scale_for_setting(axis, setting, centres)
    scale = axis.get_transform()
    return np.asarray(scale.inverted().transform(layout.cell_edges(scale.transform(centres.astype(float)))))


def _draw_cascade_condition(axes: Axes, x: np.ndarray, y: np.ndarray, branching: np.ndarray) -> None:
    """Draw the line at which the branching ratio rises above 1, if it passes through the panel."""
    if np.nanmin(branching) <= 1 < np.nanmax(branching):
        outline, width = style.outline(3), style.line_width(1.4)
        axes.contour(x, y, branching, [1 + 1e-9], colors="white", linewidths=width).set_path_effects(outline)
        label = "cascade condition"
        style.add_legend_entry(axes, label, color="white", linestyle="-", linewidth=width, path_effects=outline)

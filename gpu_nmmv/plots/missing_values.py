"""Mark where a figure has no f_c to show. The marks lie in a band above the panel, so they cannot be read as values."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, blended_transform_factory

from gpu_nmmv.criticality.verdicts.verdict import NO_ORDER
from gpu_nmmv.plots import layout, style
from gpu_nmmv.plots.canvas import Canvas

BAND = "rows without f_c"
"""The label by which a panel's band is found among its inset axes."""

MARK_SIZE, ROW_HEIGHT = 1.6, 2.5
"""The size of a mark and the height of a row of marks, as multiples of the style's size of markers."""


def mark_rows_without_transition(canvas: Canvas, axes: Axes, critical: pd.DataFrame, x: str, colour: Any) -> None:
    """Mark where there is no order, and where no f_c was found for another reason. Marks at one `x` are stacked."""
    missing = layout.rows_without_transition(critical)
    has_no_order = missing["flag"] == NO_ORDER
    kinds = (
        (missing[has_no_order], "no order", "v"),
        (missing[~has_no_order], f"{canvas.notation.f_c} not found", "$?$"),
    )
    for rows, label, marker in kinds:
        if rows.empty:
            continue
        band = _band_above(axes)
        places = np.asarray(axes.xaxis.convert_units(rows[x].to_numpy()), float)
        taken = [place for line in band.lines for place in np.asarray(line.get_xdata())]
        heights = np.array([taken.count(place) + 0.5 for place in places])
        appearance: dict[str, Any] = {"marker": marker, "ms": style.marker_size(MARK_SIZE), "markeredgewidth": 0.3}
        transform = blended_transform_factory(axes.transData, band.transData)
        band.plot(places, heights, color=colour, linestyle="", transform=transform, **appearance)
        band.set_ylim(0, max(band.get_ylim()[1], heights.max() + 0.5))
        axes.update_datalim(np.column_stack([places, heights]), updatey=False)
        axes.autoscale_view()
        style.add_legend_entry(axes, label, **appearance)


def _band_above(axes: Axes) -> Axes:
    """Return the panel's band, which is made on first use. Matplotlib moves a title above such inset axes."""
    for inset in axes.child_axes:
        if isinstance(inset, Axes) and inset.get_label() == BAND:
            return inset
    band = axes.inset_axes((0, 1, 1, 0.1), label=BAND, xticks=[], yticks=[], ylim=(0, 1), facecolor=(style.GREY, 0.15))
    band.spines[:].set_visible(False)
    band.set_axes_locator(partial(_position_of_band, axes, band, style.marker_size(ROW_HEIGHT)))
    return band


def _position_of_band(axes: Axes, band: Axes, row_points: float, *_: Any) -> Bbox:
    """Return the band's box within the figure. Its height follows from its rows, whatever the height of the panel."""
    figure: Any = axes.figure
    row_count = band.get_ylim()[1]
    pixels = row_count * row_points * figure.dpi / 72
    box = Bbox.from_bounds(axes.bbox.x0, axes.bbox.y1, axes.bbox.width, pixels)
    return box.transformed(figure.transSubfigure.inverted())

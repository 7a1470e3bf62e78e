"""Place a legend within the user's axes so that it covers no data. Outside them, it could cover other axes."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.legend import Legend

from gpu_nmmv.plots import style

ATTEMPTS = (("small", 0.4), ("x-small", 0.8), ("xx-small", 1.4))
"""Ever smaller sizes of the font, each with the share of its range by which the vertical axis may be extended."""

MAX_WIDTH = 0.85
"""A legend should take no more than this share of the panel's width."""

HEADROOM_STEP = 0.2
"""The vertical axis is extended by this share of its range at a time."""


def place_legend(axes: Axes, entries: dict[str, Any], can_extend: bool) -> None:
    """Add a legend of these handles by their labels. To make room, the vertical axis is extended if that is allowed.

    A size of the legend's font in the user's style is kept. A picture has no empty corner, so its legend goes below it.
    """
    if axes.images or not axes.axison:
        axes.legend(entries.values(), entries.keys(), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
        return
    is_map = any(isinstance(artist, QuadMesh) for artist in axes.collections)
    for font_size, max_headroom in ATTEMPTS:
        with style.with_defaults({"legend.fontsize": font_size}):
            legend = axes.legend(entries.values(), entries.keys(), loc=matplotlib.rcParams["legend.loc"])
        legend.set_in_layout(False)
        is_narrow_enough = legend.get_window_extent().width < MAX_WIDTH * axes.bbox.width
        if is_narrow_enough and (is_map or _make_room(legend, axes, max_headroom if can_extend else 0)):
            return


def _make_room(legend: Legend, axes: Axes, max_headroom: float) -> bool:
    """Extend the vertical axis upwards until the legend covers no data. If that fails, undo it and return False."""
    limits = axes.get_ylim()
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(limits))
    for step in range(round(max_headroom / HEADROOM_STEP) + 1):
        if step:
            [top] = scale.inverted().transform(np.array([high + step * HEADROOM_STEP * (high - low)]))
            axes.set_ylim(limits[0], top, auto=None)
        if not _covers_data(legend, axes):
            return True
    axes.set_ylim(limits, auto=None)
    return False


def _covers_data(legend: Legend, axes: Axes) -> bool:
    """Return whether a legend lies on any point or curve. A line that spans the whole panel does not count."""
    box = legend.get_window_extent()
    curves = [line.get_path() for line in axes.lines if line.get_transform() == axes.transData]
    return any(len(path) and axes.transData.transform_path(path).intersects_bbox(box, filled=False) for path in curves)

"""Place a legend within the user's axes so that it covers no data. It goes outside only if the figure makes room."""

from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.legend import Legend
from matplotlib.transforms import offset_copy

from gpu_nmmv.log import log
from gpu_nmmv.plots import style


class _Attempt(NamedTuple):
    """One way to fit a legend into a panel."""

    font_share: float  # the size of the legend's font, as a share of the user's
    columns: int
    max_headroom: float  # the share of its range by which the vertical axis may be extended


ATTEMPTS = (
    _Attempt(font_share=0.833, columns=1, max_headroom=0.4),
    _Attempt(font_share=0.75, columns=1, max_headroom=0.6),
    _Attempt(font_share=0.75, columns=2, max_headroom=0.6),
    _Attempt(font_share=0.75, columns=1, max_headroom=1.4),
)
"""These are tried in turn, until the legend covers no data."""

MIN_FONT_POINTS = 6
"""The legend's font is never made smaller than this, unless the user's own font is."""

MAX_WIDTH = 0.85
"""A legend should take no more than this share of the panel's width."""

MAX_WIDTH_BELOW = 1.3
"""Below the panel, a legend can also use the room of the vertical axis's labels."""

MAX_HEIGHT_BELOW = 0.6
"""A legend below the panel may take this share of the panel's height away from it."""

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
    users_size = matplotlib.rcParams["font.size"]
    for font_share, columns, max_headroom in ATTEMPTS:
        font_size = max(font_share * users_size, min(MIN_FONT_POINTS, users_size))
        with style.with_defaults({"legend.fontsize": font_size}):
            legend = axes.legend(entries.values(), entries.keys(), loc=matplotlib.rcParams["legend.loc"], ncols=columns)
        legend.set_in_layout(False)
        is_narrow_enough = legend.get_window_extent().width < MAX_WIDTH * axes.bbox.width
        if is_narrow_enough and (is_map or _make_room(legend, axes, max_headroom if can_extend else 0)):
            return
    figure: Any = axes.figure
    if figure.figure.get_layout_engine() and not is_map and _place_below(axes, entries, font_size):
        log.info("The legend has no free place within these axes, so it is put below them.")
    else:
        axes.legend_ = legend
        log.warning("The legend has no free place in these axes. Draw fewer series, or move it with `ax.legend`.")


def _place_below(axes: Axes, entries: dict[str, Any], font_size: float) -> bool:
    """Put the legend below the horizontal axis's label, in as many columns as fit. Return whether it has room."""
    figure: Any = axes.figure
    labels_box = axes.xaxis.get_tightbbox() or axes.bbox
    below_labels = offset_copy(axes.transAxes, figure.figure, y=(labels_box.y0 - axes.bbox.y0) / figure.dpi)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below_labels}
    for columns in (4, 3, 2, 1):
        with style.with_defaults({"legend.fontsize": font_size}):
            legend = axes.legend(entries.values(), entries.keys(), ncols=columns, **place)
        if legend.get_window_extent().width <= MAX_WIDTH_BELOW * axes.bbox.width:
            return bool(legend.get_window_extent().height <= MAX_HEIGHT_BELOW * axes.bbox.height)
    return False


def _make_room(legend: Legend, axes: Axes, max_headroom: float) -> bool:
    """Extend the vertical axis until the legend covers no data. If that fails, undo it and return False.

    The axis grows upwards, unless the user's style puts legends at the bottom. It never grows below 0.
    """
    limits = axes.get_ylim()
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(limits))
    direction = np.array([-1, 0] if str(matplotlib.rcParams["legend.loc"]).startswith("lower") else [0, 1])
    for step in range(round(max_headroom / HEADROOM_STEP) + 1):
        if step:
            ends = np.array([low, high]) + direction * step * HEADROOM_STEP * (high - low)
            bottom, top = scale.inverted().transform(ends)
            axes.set_ylim(max(bottom, min(*limits, 0)), top, auto=None)
        if not _covers_data(legend, axes):
            return True
    axes.set_ylim(limits, auto=None)
    return False


def _covers_data(legend: Legend, axes: Axes) -> bool:
    """Return whether a legend lies on any point or curve. A line that spans the whole panel does not count."""
    box = legend.get_window_extent()
    curves = [line.get_path() for line in axes.lines if line.get_transform() == axes.transData]
    return any(len(path) and axes.transData.transform_path(path).intersects_bbox(box, filled=False) for path in curves)

"""A canvas that makes a figure of its own, and arranges the panels and the legend for the width that is wanted.

Figures are built without pyplot, so they need no screen, and pyplot keeps no reference to them.
"""

import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from gpu_nmmv.plots import limits, scales, style, wrapping
from gpu_nmmv.plots.canvas import PLAIN_GRID, Canvas, Grid, hide_repeated_labels
from gpu_nmmv.plots.notation import Notation

WIDTHS = {"column": 3.4, "page": 7.0}
"""The widths in inches of one column and of both, in a journal with two columns."""

PRINT_FONT_SIZE = 8
"""The size in points of the text in a figure that is given a width, and is no wider than a page."""

SINGLE_PANEL_INCHES = 5.0
"""The width of a figure with one panel, if the user has chosen none."""

COLOUR_BAR_WIDTH = 5.5
"""The width of a colour bar with its labels, as a multiple of the font's size."""

MIN_PANEL_WIDTH, MIN_PICTURE_WIDTH = 14, 5
"""The least width of a panel with its labels, and of a picture without axes, as multiples of the font's size."""

ROW_HEIGHT_RANGE = (17, 45)
"""The least and the greatest height of a square panel with its labels, as multiples of the font's size."""

MAX_STACKED_PANELS = 3
"""A narrow figure puts this many panels one above the other, each at the full width, before it begins a grid."""

MAX_PANELS_WITH_MINOR_TICKS = 4
"""A figure of more panels has no minor ticks, since on logarithmic axes such ticks take a third of the drawing time."""

FIGURE_DEFAULTS = {
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
}
"""Our choices for a figure of our own, besides `style.DEFAULTS`."""


class DisplayedFigure(Figure):
    """A figure that a notebook shows as a picture, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class NewFigure(Canvas):
    """A new figure, of this `width` in inches. By default, the user's style or else the panels decide its size."""

    def __init__(self, notation: Notation, width: float | None = None) -> None:
        super().__init__(notation)
        self._width = width
        self._has_chosen_size = not style.is_default("figure.figsize")
        self._titles: list[str] = []
        self._grid = PLAIN_GRID
        self._columns = 1
        self._strips: dict[Axes, Axes] = {}
        self._has_common_colour_bar = False

    def styled(self) -> AbstractContextManager[None]:
        is_for_print = self._width is not None and self._width <= WIDTHS["page"] + 0.5
        print_defaults = {"font.size": PRINT_FONT_SIZE, "legend.fontsize": "medium", "lines.markersize": 3.5}
        return style.with_defaults(style.DEFAULTS | FIGURE_DEFAULTS | (print_defaults if is_for_print else {}))

    def panels(
        self, titles: list[str], x_label: str, y_label: str, settings: Sequence[str] = (), grid: Grid = PLAIN_GRID
    ) -> list[Axes]:
        if self._width is None and self._has_chosen_size:
            self._width = matplotlib.rcParams["figure.figsize"][0]
        self._grid = grid
        self._columns = self._column_count(len(titles))
        order = self._order_of_panels(len(titles))
        self._titles = [titles[index] for index in order]
        self._figure = DisplayedFigure(layout="constrained")
        FigureCanvasAgg(self._figure)  # it measures texts
        rows = math.ceil(len(titles) / self._columns)
        cells = self._figure.add_gridspec(rows, self._columns)
        for index in range(len(titles)):
            first_in_row = index - index % self._columns
            y_partner = first_in_row if grid.share_y == "row" else 0
            axes = self._figure.add_subplot(
                cells[index],
                sharex=self.axes[0] if grid.share_x and index else None,
                sharey=self.axes[y_partner] if grid.share_y and index > y_partner else None,
                xlabel=x_label,
                ylabel=y_label,
            )
            self._set_tick_style(axes)
            self.axes.append(axes)
        self._figure.set_size_inches(self._size())
        return [self.axes[order.index(index)] for index in range(len(titles))]

    def strip_below(self, axes: Axes) -> Axes:
        cell: Any = axes.get_subplotspec()
        upper_cell, lower_cell = cell.subgridspec(2, 1, height_ratios=[3, 1], hspace=0)
        axes.set_subplotspec(upper_cell)
        strip = self._figure.add_subplot(lower_cell, sharex=axes, xlabel=axes.get_xlabel())
        self._set_tick_style(strip)
        axes.set_xlabel("")
        axes.tick_params(labelbottom=False)
        self._strips[axes] = strip
        return strip

    def colour_bar(self, colours: ScalarMappable, label: str, axes: Axes | None = None) -> None:
        self._has_common_colour_bar = axes is None
        rows = math.ceil(len(self.axes) / self._columns) if axes is None else 1
        self._figure.colorbar(colours, ax=axes or self.axes, label=label, pad=0.02, aspect=20 * rows)

    def finish(self) -> Figure:
        figure = self._figure
        self._remove_repeated_labels()
        for axes in self.axes:
            limits.ignore_wild_errors(axes)
        for axes in figure.axes:
            hide_repeated_labels(axes.get_legend_handles_labels()[0])
            scales.make_ticks_legible(axes)
            if len(self.axes) > MAX_PANELS_WITH_MINOR_TICKS and style.is_default("xtick.minor.visible"):
                axes.minorticks_off()

        # The texts are fitted to a layout without the legend. The figure then grows by the room that they take.
        figure.set_size_inches(self._size())
        self._fit_axis_labels()
        titles = []
        for axes, title in zip(self.axes, self._titles):
            titles.append(axes.set_title(self._title_with_result(axes, title)))
            wrapping.wrap(titles[-1], axes.bbox.width)
            scales.slant_colliding_names(axes)
        extra_pixels = self._add_legend() + self._height_of_texts(titles)
        figure.set_figheight(self._final_height(extra_pixels / figure.dpi))
        if self._has_chosen_size:  # then the panels may have become lower
            self._fit_axis_labels()
        self._lay_out()
        wrapping.remove_crowded_notes(self.notes)
        return figure

    def _fit_axis_labels(self) -> None:
        self._lay_out()
        for axes in self._figure.axes:
            wrapping.fit_axis_label(axes, axes.xaxis.label)
            wrapping.fit_axis_label(axes, axes.yaxis.label)

    def _lay_out(self) -> None:
        engine: Any = self._figure.get_layout_engine()
        engine.execute(self._figure)
        for axes in self._figure.axes:
            axes.apply_aspect()  # a square picture is smaller than its cell

    def _set_tick_style(self, axes: Axes) -> None:
        """Put the ticks inside all four sides, as most journals of physics do, unless the user's style has a say."""
        tick_settings = ("xtick.direction", "xtick.top", "ytick.right", "axes.spines.top", "xtick.bottom")
        if not self._grid.is_map and all(map(style.is_default, tick_settings)):
            axes.tick_params(direction="in", top=True, right=True, which="both")
            if style.is_default("xtick.major.pad"):  # without ticks below, the numbers in the corner would touch
                axes.tick_params(axis="x", pad=0.55 * matplotlib.rcParams["font.size"])

    def _column_count(self, panel_count: int) -> int:
        """Return the number of columns: up to three or four, and no more than fit into the width."""
        wanted = self._grid.columns or {4: 2, 7: 4, 8: 4}.get(panel_count, min(panel_count, 3))
        if self._width is None:
            return wanted
        fitting = max(int(self._width / self._min_panel_width()), 1)
        is_narrow = not self._grid.is_picture and fitting <= 2
        if is_narrow and panel_count <= MAX_STACKED_PANELS and not self._has_chosen_size:
            return 1
        return min(wanted, fitting)

    def _min_panel_width(self) -> float:
        return (MIN_PICTURE_WIDTH if self._grid.is_picture else MIN_PANEL_WIDTH) * _font_inches()

    def _order_of_panels(self, count: int) -> list[int]:
        """Return the panel for each cell. Rows that are too wide become columns, if those then fill the grid."""
        order = np.arange(count)
        row_length = self._grid.columns
        if row_length > self._columns and count % (row_length * self._columns) == 0:
            order = order.reshape(-1, self._columns, row_length).swapaxes(1, 2).ravel()
        return list(order.tolist())

    def _size(self) -> tuple[float, float]:
        """Return the figure's width, and its height without the legend and the titles."""
        rows = math.ceil(len(self.axes) / self._columns)
        bar_inches = COLOUR_BAR_WIDTH * _font_inches() if self._has_common_colour_bar else 0
        natural_width = SINGLE_PANEL_INCHES if len(self.axes) == 1 else self._grid.inches * self._columns
        width = self._width or (natural_width + bar_inches) * max(matplotlib.rcParams["font.size"] / 10, 1)
        row_height = self._grid.aspect * (width - bar_inches) / self._columns
        if not self._grid.is_picture:
            # Stacked panels are flatter, and neither a small nor a wide panel keeps its proportions.
            row_height *= 0.8 if self._columns == 1 < rows else 1
            least, most = (multiple * self._grid.aspect * _font_inches() for multiple in ROW_HEIGHT_RANGE)
            row_height = min(max(row_height, least), most)
        return width, rows * row_height

    def _final_height(self, extra_inches: float) -> float:
        """Return the height. The proportions of a size in the user's style are kept, if the panels then have room."""
        if not self._has_chosen_size:
            return self._figure.get_figheight() + extra_inches
        chosen_width, chosen_height = matplotlib.rcParams["figure.figsize"]
        rows = math.ceil(len(self.axes) / self._columns)
        least_height = rows * self._min_panel_width() * self._grid.aspect + extra_inches
        return float(max(chosen_height * self._figure.get_figwidth() / chosen_width, least_height))

    def _height_of_texts(self, titles: list[Any]) -> float:
        """Return the pixels that the titles of all rows take, together with any slanted labels of the last panel."""
        heights = [title.get_window_extent().height if title.get_text() else 0 for title in titles]
        row_heights = [max(heights[first : first + self._columns]) for first in range(0, len(heights), self._columns)]
        slanted = [label for label in self.axes[-1].get_xticklabels() if label.get_rotation()]
        return float(sum(row_heights) + max((label.get_window_extent().height for label in slanted), default=0))

    def _remove_repeated_labels(self) -> None:
        """Remove each label that the panel to the left or the one below repeats, and the numbers of a shared axis."""
        for panels in (self.axes, list(self._strips.values())):
            labels = [(axes.get_xlabel(), axes.get_ylabel()) for axes in panels]
            for index, (axes, (x_label, y_label)) in enumerate(zip(panels, labels)):
                below = index + self._columns
                if below < len(panels) and labels[below][0] == x_label:
                    axes.set_xlabel("")
                    if self._grid.share_x:
                        axes.tick_params(labelbottom=False)
                if index % self._columns and labels[index - 1][1] == y_label:
                    axes.set_ylabel("")
                    if self._grid.share_y:
                        axes.tick_params(labelleft=False)

    def _add_legend(self) -> float:
        """Put one legend above all panels, in as few rows as fit the width. Return its height in pixels."""
        entries = self._legend_entries()
        room = 0.96 * self._figure.bbox.width
        for columns in sorted({math.ceil(len(entries) / rows) for rows in range(1, len(entries) + 1)}, reverse=True):
            legend = self._figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)
            if columns == 1:
                for text in legend.get_texts():
                    wrapping.wrap(text, room - 4 * _font_inches() * self._figure.dpi)
            box = legend.get_window_extent()
            if box.width <= room or columns == 1:
                return box.height
            legend.remove()
        return 0


def _font_inches() -> float:
    return float(matplotlib.rcParams["font.size"] / 72)

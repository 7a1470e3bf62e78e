"""What a figure is drawn on. A drawing function asks its canvas for panels, for styles of series and for colour bars.

So the same function draws into a figure of ours (`new_figure.py`) and into the user's axes (`given_axes.py`).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from gpu_nmmv.plots import layout, style
from gpu_nmmv.plots.notation import Notation, joined
from gpu_nmmv.plots.wrapping import Note


@dataclass(frozen=True)
class Grid:
    """How some panels are best arranged. This has no effect on the user's own axes.

    Attributes
    ----------
    columns
        The number of columns, if the figure is wide enough. By default, it follows from the number of panels.
    aspect
        The height of a panel over its width, with its labels.
    inches
        The width of a panel, if the user has chosen no width for the figure.
    share_x, share_y
        Whether the panels have the same limits. "row" shares them only within each row.
    is_map
        Whether colours fill the panels, so that ticks would not show inside them.
    is_picture
        Whether the panels have no ticks, so that they can be small.
    """

    columns: int = 0
    aspect: float = 0.8
    inches: float = 3.3
    share_x: bool = False
    share_y: Any = False
    is_map: bool = False
    is_picture: bool = False


PLAIN_GRID = Grid()


class Canvas(ABC):
    """The panels of one figure, and all that they share.

    Attributes
    ----------
    notation
        The names of the settings.
    axes
        The panels, once `panels` has been called.
    results
        For some panels, a result such as the value of f_c, which is added to the title.
    notes
        Texts within the panels that can be left out if there is no room for them.
    is_overlay
        Whether the panels already show another run, so that shading them would hide it.
    """

    def __init__(self, notation: Notation) -> None:
        self.notation = notation
        self.axes: list[Axes] = []
        self.results: dict[Axes, str] = {}
        self.notes: list[Note] = []
        self.is_overlay = False
        self._series: list[dict[str, Any]] = []
        self._cycle_entries: list[tuple[Any, ...]] = []  # the colour, marker and line style behind each series
        self._index_by_label: dict[str, int] = {}
        self._used_styles: set[Any] = set()

    @abstractmethod
    def styled(self) -> AbstractContextManager[None]:
        """Return the context in which the figure is to be drawn and finished."""

    @abstractmethod
    def panels(
        self, titles: list[str], x_label: str, y_label: str, settings: Sequence[str] = (), grid: Grid = PLAIN_GRID
    ) -> list[Axes]:
        """Return a labelled panel for each title. `settings` are those in which the panels differ."""

    @abstractmethod
    def strip_below(self, axes: Axes) -> Axes | None:
        """Return a low panel below this one with the same horizontal axis, or None if there is no room for one."""

    @abstractmethod
    def colour_bar(self, colours: ScalarMappable, label: str, axes: Axes | None = None) -> None:
        """Add a colour bar for one panel, or by default for all."""

    @abstractmethod
    def finish(self) -> Figure:
        """Add the titles and the legend, make all text fit, and return the figure."""

    def panels_by(
        self, table: pd.DataFrame, settings: list[str], x_label: str, y_label: str, grid: Grid = PLAIN_GRID
    ) -> Iterator[tuple[Axes, layout.Combination, pd.DataFrame]]:
        """Yield a panel for each combination of the settings, with that combination and its rows of the table."""
        groups = list(layout.groups(table, settings)) or [({}, table)]
        titles = [self.notation.describe(combination, table) for combination, _ in groups]
        panels = self.panels(titles, x_label, y_label, layout.varying_settings(table, settings), grid)
        for axes, (combination, rows) in zip(panels, groups):
            yield axes, combination, rows

    def series(self, index: int, **changes: Any) -> dict[str, Any]:
        """Return the keywords of `errorbar` for the series with this index in any panel, with some `changes`."""
        while len(self._series) <= index:
            self._series.append(self._next_series())
        if "label" in changes:
            self._index_by_label[changes["label"]] = index
        return self._series[index] | {"markerfacecolor": "none"} | changes

    def result_style(self) -> dict[str, Any]:
        """Return the keywords of `errorbar` for a final result, a diamond that may lie on the edge of its panel."""
        return self.reference_line("") | {"marker": "D", "clip_on": False, "zorder": 5}

    def reference_line(self, linestyle: str = "-") -> dict[str, Any]:
        """Return the keywords for a theory or a fit. It has the colour of the text, unless another run has that."""
        colour = self.series(0)["color"] if self.is_overlay else style.foreground()
        return {"color": colour, "linestyle": linestyle, "marker": ""}

    def _title_with_result(self, axes: Axes, title: str) -> str:
        """Return a panel's title, followed by its entry in `results` if it has one."""
        return joined(title, self.results.get(axes, ""), separator=": ")

    def _legend_entries(self) -> dict[str, Any]:
        """Return the entries of all panels. The series keep their order, also if the first panel lacks some of them."""
        entries = legend_entries(self.axes)
        index_by_label = self._index_by_label
        series_labels = [label for label in index_by_label if label in entries]
        series_in_order = iter(sorted(series_labels, key=lambda label: index_by_label[label]))
        # The series trade places among themselves, and every other entry stays where it is.
        labels = [next(series_in_order) if label in index_by_label else label for label in entries]
        return {label: entries[label] for label in labels}

    def _next_series(self) -> dict[str, Any]:
        """Return the next style in the panels' own cycle, with a colour and a marker that they do not show yet.

        If the cycle has no such colour left, the series of this drawing still get different ones.
        """
        default_colours = matplotlib.rcParamsDefault["axes.prop_cycle"].by_key()["color"]
        candidates = []
        for _ in default_colours:
            probes = [line for axes in self.axes for line in axes.plot([], [])]  # this is how a cycle is read
            for probe in probes:
                probe.remove()
            colour, marker, linestyle = probes[0].get_color(), probes[0].get_marker(), probes[0].get_linestyle()
            is_free = to_hex(colour) not in self._used_styles
            if isinstance(colour, str | tuple) and colour in default_colours and style.is_default("axes.prop_cycle"):
                colour = style.COLOURS[default_colours.index(colour)]
            candidates.append((to_hex(colour), marker, linestyle))
            if is_free and to_hex(colour) not in self._used_styles and candidates[-1] not in self._cycle_entries:
                break
        else:
            colour, marker, linestyle = min(candidates, key=self._cycle_entries.count)
        self._cycle_entries.append((to_hex(colour), marker, linestyle))
        if marker == "None":
            free_markers = [marker for marker in style.MARKERS if marker not in self._used_styles] or style.MARKERS
            marker = free_markers[len(self._series) % len(free_markers)]
        return {"color": colour, "marker": marker, "linestyle": linestyle}


def legend_entries(panels: Sequence[Axes]) -> dict[str, Any]:
    """Return the handles of all labelled artists, with one for each label. Those of the series come first."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        for label, handle in zip(labels, handles):
            entries.setdefault(label, handle)
    series = {label: handle for label, handle in entries.items() if isinstance(handle, tuple)}  # with error bars
    others = {label: handle for label, handle in entries.items() if label not in series}
    return series | dict(sorted(others.items(), key=lambda entry: entry[0] == style.FLAGGED))


def hide_repeated_labels(handles: Sequence[Any]) -> None:
    """Keep each label only on its first artist, so that a legend which the user makes later has no entry twice."""
    labels = set()
    for handle in handles:
        label = handle.get_label()
        if label in labels:
            handle.set_label(f"_{label}")
        labels.add(label)

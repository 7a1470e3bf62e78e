"""A canvas that draws into the user's own axes.

It leaves the user's figure and its other axes alone, and keeps the titles, labels and limits that the user has set.
Several runs can be drawn into the same axes. Each legend entry remembers which drawing it comes from, so that a later
drawing can add to all entries what tells the runs apart.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpu_nmmv.errors import InputError
from gpu_nmmv.plots import layout, limits, scales, style, wrapping
from gpu_nmmv.plots.canvas import PLAIN_GRID, Canvas, Grid, hide_repeated_labels
from gpu_nmmv.plots.inner_legend import place_legend
from gpu_nmmv.plots.notation import Notation, joined

ORIGIN = "nmmv_origin"
"""The attribute in which a labelled artist keeps its `_Origin`."""

OUR_TITLE = "nmmv_title"
"""The attribute in which a title that we have set keeps its text, before and after wrapping."""

OUR_LABELS = "nmmv_labels"
"""The attribute in which an axis label that we have set keeps the quantities that it names, and its final text."""

COMMON_ENTRIES = (style.FLAGGED, style.BOTH_PHASES, style.TRICRITICAL)
"""These entries of the legend serve all runs."""


@dataclass(eq=False)
class _Drawing:
    """One run in one panel, with a phrase for each of its settings, and the labels that it would give the two axes."""

    phrases: dict[str, str]
    x_label: str
    y_label: str


class _Origin(NamedTuple):
    """The drawing that an artist belongs to, and the label that it has when that drawing is the only one."""

    drawing: _Drawing
    label: str


class _Before:
    """The state of a panel before we draw into it."""

    def __init__(self, axes: Axes) -> None:
        self.handles, self.labels = axes.get_legend_handles_labels()
        self.artists = set(axes.get_children())
        self.axis_labels = axes.get_xlabel(), axes.get_ylabel()
        self.data_limits = axes.dataLim.frozen()
        self.limits = axes.get_xlim(), axes.get_ylim()
        self.is_automatic = axes.get_autoscalex_on(), axes.get_autoscaley_on()
        self.has_data = [
            any(sibling.has_data() for sibling in shared.get_siblings(axes))
            for shared in (axes.get_shared_x_axes(), axes.get_shared_y_axes())
        ]


class GivenAxes(Canvas):
    """The user's axes, one for each panel of a figure of this `kind`. `phrases` describe the run's settings."""

    def __init__(self, notation: Notation, given: list[Axes], kind: str, phrases: dict[str, str]) -> None:
        super().__init__(notation)
        self._given = given
        self._kind = kind
        self._phrases = phrases
        self._titles: list[str] = []
        self._before: list[_Before] = []
        self._colour_bars: list[Axes] = []

    def styled(self) -> AbstractContextManager[None]:
        return style.with_defaults(style.DEFAULTS)

    def panels(
        self, titles: list[str], x_label: str, y_label: str, settings: Sequence[str] = (), grid: Grid = PLAIN_GRID
    ) -> list[Axes]:
        if len(titles) > len(self._given):
            keywords = " or ".join(layout.keyword_for(setting) for setting in settings)
            advice = f", or narrow it with {keywords}" if keywords else ""
            raise InputError(
                f"this {self._kind} figure has {len(titles)} panels, and ax has {len(self._given)}:"
                f" give {len(titles)} axes{advice}"
            )
        self.axes, self._titles = self._given[: len(titles)], titles
        self._before = [_Before(axes) for axes in self.axes]
        self.is_overlay = any(hasattr(handle, ORIGIN) for before in self._before for handle in before.handles)
        for axes in self.axes:
            axes.xaxis.label.set_text(x_label)
            axes.yaxis.label.set_text(y_label)
            self._used_styles |= {used for line in axes.lines for used in (to_hex(line.get_color()), line.get_marker())}
        return self.axes

    def strip_below(self, axes: Axes) -> None:
        return None

    def colour_bar(self, colours: ScalarMappable, label: str, axes: Axes | None = None) -> None:
        for panel in [axes] if axes else self.axes:  # a common bar would move the user's axes that lie between ours
            figure: Any = panel.figure
            self._colour_bars.append(figure.colorbar(colours, ax=panel, label=label).ax)

    def finish(self) -> Figure:
        for axes, title, before in zip(self.axes, self._titles, self._before):
            drawing = _Drawing(self._phrases | {"panel": title}, axes.get_xlabel(), axes.get_ylabel())
            limits.ignore_wild_errors(axes)
            _keep_limits(axes, before)
            _keep_axis_labels(axes, before)
            _set_title(axes, self._title_with_result(axes, title))
            for handle, label in zip(*axes.get_legend_handles_labels()):
                if not any(handle is earlier for earlier in before.handles):
                    setattr(handle, ORIGIN, _Origin(drawing, label))
            _tell_drawings_apart(axes)
            scales.make_ticks_legible(axes)
            scales.slant_colliding_names(axes)
        for bar in self._colour_bars:
            scales.make_ticks_legible(bar)
            wrapping.fit_axis_label(bar, bar.yaxis.label)
        self._add_legend()
        wrapping.remove_crowded_notes(self.notes)
        figure: Any = self.axes[0].figure
        return figure.figure  # for a subfigure, this is the whole figure

    def _add_legend(self) -> None:
        """Give the first panel a legend for all, which keeps the entries of a legend that the user has made."""
        axes, entries = self.axes[0], self._legend_entries()
        if not entries:
            return
        if earlier := axes.get_legend():
            labels_before = {label for before in self._before for label in before.labels}
            for text, handle in zip(earlier.get_texts(), earlier.legend_handles):
                if text.get_text() not in labels_before:
                    entries.setdefault(text.get_text(), handle)
        _, y_is_automatic = self._before[0].is_automatic
        place_legend(axes, entries, can_extend=y_is_automatic)


def _keep_limits(axes: Axes, before: _Before) -> None:
    """Keep the limits that the user has fixed, and keep any earlier data in view."""
    axes.update_datalim(before.data_limits.get_points())
    if not all(before.is_automatic):  # a marker that may overhang our limits could lie far outside the user's
        for artist in {*axes.lines, *axes.collections} - before.artists:
            artist.set_clip_on(True)
    setters: tuple[Any, Any] = axes.set_xlim, axes.set_ylim
    for axis, set_limits, old_limits, is_automatic, has_data in zip(
        (axes.xaxis, axes.yaxis), setters, before.limits, before.is_automatic, before.has_data
    ):
        allowed = [limit for limit in old_limits if limit > 0 or axis.get_scale() != "log"]
        if not is_automatic and len(allowed) == 2:
            set_limits(old_limits)
        else:
            ends = [*axis.get_view_interval(), *(allowed if has_data else ())]
            is_inverted = old_limits[0] > old_limits[1]
            set_limits(sorted([min(ends), max(ends)], reverse=bool(is_inverted)), auto=True)


def _keep_axis_labels(axes: Axes, before: _Before) -> None:
    """Put back the labels that the user has set. A label of ours names every quantity that the axis now shows."""
    for axis, earlier_text in zip((axes.xaxis, axes.yaxis), before.axis_labels):
        quantities, our_text = getattr(axis.label, OUR_LABELS, ([], ""))
        if earlier_text and earlier_text != our_text:
            axis.label.set_text(earlier_text)
            continue
        quantities = list(dict.fromkeys([*(quantities if earlier_text else []), axis.label.get_text()]))
        axis.label.set_text(joined(*quantities))
        wrapping.fit_axis_label(axes, axis.label)
        setattr(axis.label, OUR_LABELS, (quantities, axis.label.get_text()))


def _set_title(axes: Axes, text: str) -> None:
    """Give a panel a title if it has none. Remove the title of an earlier drawing, if it does not hold for this one."""
    earlier_titles = [artist for artist in axes.get_children() if hasattr(artist, OUR_TITLE)]
    if earlier_titles:
        title: Any = earlier_titles[0]
        earlier_text, wrapped_text = getattr(title, OUR_TITLE)
        if earlier_text != text and title.get_text() == wrapped_text:
            title.set_text("")
    elif not any(axes.get_title(place) for place in ("left", "center", "right")):
        title = axes.set_title(text)
        wrapping.wrap(title, axes.bbox.width)
        setattr(title, OUR_TITLE, (text, title.get_text()))


def _tell_drawings_apart(axes: Axes) -> None:
    """Add to our legend entries what tells their drawings apart. An entry that looks alike in several stays common."""
    all_handles, _ = axes.get_legend_handles_labels()
    handles = [(handle, getattr(handle, ORIGIN)) for handle in all_handles if hasattr(handle, ORIGIN)]
    drawings = list(dict.fromkeys(origin.drawing for _, origin in handles))
    looks: dict[str, dict[_Drawing, str]] = {}
    for handle, origin in handles:
        looks.setdefault(origin.label, {})[origin.drawing] = _colour_of(handle)

    names = _distinguishing_phrases(drawings)

    def full_label(drawing: _Drawing, label: str) -> str:
        phrases = [phrase for phrase in names[drawing] if f", {phrase}, " not in f", {label}, "]
        return joined(*phrases, "" if label == style.SIMULATION and any(phrases) else label)

    for handle, (drawing, label) in handles:
        colours = looks[label]
        if label in COMMON_ENTRIES or (len(colours) > 1 and len(set(colours.values())) == 1):
            handle.set_label(label)
            continue
        is_ambiguous = sum(full_label(other, label) == full_label(drawing, label) for other in colours) > 1
        number = f"run {drawings.index(drawing) + 1}" if is_ambiguous else ""
        handle.set_label(joined(number, full_label(drawing, label)))
    hide_repeated_labels([handle for handle, _ in handles])


def _distinguishing_phrases(drawings: list[_Drawing]) -> dict[_Drawing, list[str]]:
    """Return, for each drawing, its quantity if those differ, and the first settings that tell it from the others."""
    settings = pd.DataFrame([drawing.phrases for drawing in drawings]).fillna("")
    table = settings[layout.varying_settings(settings, list(settings.columns))].copy()
    y_labels = [drawing.y_label for drawing in drawings]
    x_symbols = [wrapping.symbol_of(drawing.x_label) for drawing in drawings]
    if len(set(y_labels)) > 1:
        table.insert(0, "quantity", y_labels)
    elif len(set(x_symbols)) > 1:
        table.insert(0, "quantity", [f"against {symbol}" for symbol in x_symbols])
    return dict(zip(drawings, table.to_numpy().tolist()))


def _colour_of(handle: Any) -> str:
    """Return the colour and the marker of a line or a series, as text. Anything else looks the same in every run."""
    line = handle[0] if isinstance(handle, tuple) else handle
    return f"{to_hex(line.get_color())} {line.get_marker()}" if isinstance(line, Line2D) else ""

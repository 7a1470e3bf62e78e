"""The appearance that all figures share: colours, markers and the widths of lines.

The user's Matplotlib style comes first. Our own choices apply only to those of its settings, the `rcParams`, that are
at their default, and only while a figure is being drawn or saved. All other sizes are multiples of those settings.
"""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.patheffects import AbstractPathEffect, withStroke

BLUE, VERMILION, ORANGE, PURPLE = "#0072B2", "#D55E00", "#E69F00", "#8E5FC2"

COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", ORANGE, "#56B4E9", "#777777", "#882255", "#999933", "#44AA99")
"""These replace Matplotlib's ten default colours. The first six are from the palette of Okabe and Ito, which stays
distinct with any colour blindness."""

MARKERS = "os^Dv<>ph"
"""The markers of successive series."""

MAX_SERIES = 7
"""The most series that are told apart by a legend, if there is another way."""

GREY = "0.5"
"""The colour of auxiliary lines and bands, which shows on a light and on a dark background."""

COEXISTENCE_SHADE: dict[str, Any] = {"color": PURPLE, "alpha": 0.35, "linewidth": 0, "zorder": 0}
"""The keywords for the range of the noise in which order and disorder coexist."""

FLAGGED, BOTH_PHASES, TRICRITICAL = "flagged", "both phases", "tricritical point"
"""Entries of a legend that mean the same in every figure."""

SIMULATION = "simulation"
"""The legend's entry for a series that no setting tells from another."""

DEFAULTS: dict[str, Any] = {
    "lines.linewidth": 0.9, "lines.markersize": 4, "lines.markeredgewidth": 0.8, "errorbar.capsize": 1.5,
    "legend.columnspacing": 1.2, "legend.handletextpad": 0.5,
}  # fmt: skip
"""Our choices for all that we draw, also in the user's axes."""


def is_default(setting: Any) -> bool:
    """Return whether the user has left one of Matplotlib's settings at its default."""
    return bool(matplotlib.rcParams[setting] == matplotlib.rcParamsDefault[setting])


def with_defaults(choices: dict[str, Any]) -> AbstractContextManager[None]:
    """Return a context in which these choices replace those of Matplotlib's settings that the user has left alone."""
    applicable: Any = {setting: value for setting, value in choices.items() if is_default(setting)}
    return matplotlib.rc_context(applicable)


def save(figure: Figure, path: Path, dpi: int) -> None:
    """Write a figure in the format that the path's suffix names. `dpi` applies unless the user's style has its own."""
    choices = {"pdf.fonttype": 42}  # this embeds TrueType fonts, since journals refuse the default, Type 3
    if is_default("figure.dpi"):
        choices["savefig.dpi"] = dpi
    with with_defaults(choices):
        figure.savefig(path)


def foreground() -> Any:
    """Return the colour of the text, which is black unless the background is dark."""
    return matplotlib.rcParams["text.color"]


def contrasting(colour: Any) -> str:
    """Return black or white, whichever shows better on this colour."""
    red, green, blue = to_rgb(colour)
    return "black" if 0.3 * red + 0.59 * green + 0.11 * blue > 0.5 else "white"


def colour_map(our_choice: str = "viridis") -> Colormap:
    """Return the user's colour map, or ours if the user's style has none."""
    return matplotlib.colormaps.get_cmap(our_choice if is_default("image.cmap") else matplotlib.rcParams["image.cmap"])


def line_width(factor: float) -> float:
    """Return a multiple of the style's width of lines."""
    return float(factor * matplotlib.rcParams["lines.linewidth"])


def marker_size(factor: float) -> float:
    """Return a multiple of the style's size of markers."""
    return float(factor * matplotlib.rcParams["lines.markersize"])


def outline(factor: float, colour: str = "black") -> list[AbstractPathEffect]:
    """Return an edge of this many line widths, with which a line shows on any colour."""
    return [withStroke(linewidth=line_width(factor), foreground=colour)]


def mark_flagged(axes: Axes, x: Any, y: Any, size: float = 1.4, on_map: bool = False, **changes: Any) -> None:
    """Put a cross, a marker that no series has, on each doubtful point. `size` is a multiple of the markers' size."""
    if len(x):
        appearance = {"color": foreground(), "markeredgewidth": 0.7 * matplotlib.rcParams["lines.markeredgewidth"]}
        if on_map:
            appearance = {"color": "white", "path_effects": outline(1.8)}
        axes.plot(x, y, marker="x", linestyle="", ms=marker_size(size), zorder=7, label=FLAGGED, **appearance | changes)


def add_legend_entry(axes: Axes, label: str, **appearance: Any) -> None:
    """Give the legend an entry for something that is drawn in several colours, or that cannot have an entry itself."""
    axes.plot([], [], label=label, **{"color": foreground(), "linestyle": "", "marker": ""} | appearance)

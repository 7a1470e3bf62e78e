"""The appearance that all figures share: colours, markers, labels, legends, ticks and warnings.

Figures are built without pyplot, so they need no screen and change none of Matplotlib's global state.
"""

import math
import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.model.rules import NoiseKind
from gpu_nmmv.text import distinguishing_digits, printable

BLUE, VERMILION, ORANGE = "#0072B2", "#D55E00", "#E69F00"

COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", ORANGE, "#56B4E9", "#000000")
"""The colours of successive series. This is the Okabe-Ito palette, which stays distinct with any colour blindness."""

MARKERS = "os^Dv<>"
"""The markers of successive series."""

COEXISTENCE_COLOUR = "#CDBBDD"
"""The shade of a range of the noise in which order and disorder coexist."""

NOISE_LABEL, BETA_LABEL = "noise $f$", r"rate $\beta$"

SYMBOLS = {
    "beta": r"$\beta$", "noise": "$f$", "size": "$N$", "k": "$k$", "p": "$p$", "gamma": r"$\gamma$", "nu0": r"$\nu_0$",
    "nu_inf": r"$\nu_\infty$", "a_star": "$a^*$", "q": "$q$", "theta": r"$\theta$", "t": "$t$", "field": "$h$",
}  # fmt: skip
"""The symbol for each setting that has one. Any other setting is shown by its name."""

SINGLE_PANEL_INCHES = (5.2, 3.9)
"""The width and height of a figure with one panel."""

LEGEND_HANDLE_INCHES, LEGEND_LETTER_INCHES, LEGEND_ROW_INCHES = 0.6, 0.075, 0.2
"""The width of a legend entry's sample, the width of one letter of its text, and the height of a row of entries."""

MAX_PANELS = 12
"""The most panels in one figure."""

SAMPLED_PANELS = 6
"""If a setting, such as β, has more values than MAX_PANELS, only this many of them get a panel."""


def new_figure() -> Figure:
    return Figure(figsize=SINGLE_PANEL_INCHES, layout="constrained")


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's suffix names."""
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # 42 embeds TrueType fonts; journals refuse the default, Type 3
        figure.savefig(path, dpi=200)


# Choosing what to show


def values_to_show(values: pd.Series, max_count: int = MAX_PANELS) -> np.ndarray:
    """Return the distinct values in ascending order or, if there are more than `max_count`, an even selection.

    The selection has `max_count` values, except that under the default limit it has only SAMPLED_PANELS.
    """
    distinct = np.unique(values)
    if max_count == MAX_PANELS and len(distinct) > MAX_PANELS:
        max_count = SAMPLED_PANELS
    indices = evenly_spaced_indices(len(distinct), max_count)  # they repeat if there are fewer values than `max_count`
    return np.asarray(distinct[np.unique(indices)])


def evenly_spaced_indices(length: int, count: int) -> np.ndarray:
    """Return `count` indices that are spread evenly from the first to the last of `length` items."""
    return np.linspace(0, length - 1, count).round().astype(int)


def discontinuous_rows(critical: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table of f_c whose transition is discontinuous. They have an `f_low` and an `f_high`."""
    return critical.dropna(subset="f_high") if "f_high" in critical else critical[:0]


# Series and axes


def series_style(index: int, **changes: Any) -> dict[str, Any]:
    """Return the keywords of `errorbar` for the series with this index, with some `changes`."""
    palette_cycles = index // len(COLOURS)  # when a colour comes back, it has another marker
    defaults = {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[(index + palette_cycles) % len(MARKERS)],
        "markersize": 3.5,
        "capsize": 2,
        "linewidth": 0.8,
        "markerfacecolor": "none",
    }
    return defaults | changes


def result_style() -> dict[str, Any]:
    """Return the keywords of `errorbar` for a final result, a black diamond that may lie on the edge of its panel."""
    return series_style(0, marker="D", color="black", markerfacecolor="black", linestyle="", clip_on=False, zorder=5)


def outline(width: float) -> list[AbstractPathEffect]:
    """Return a black edge, with which a light line shows on any colour."""
    return [withStroke(linewidth=width, foreground="black")]


def set_logarithmic_y(axes: Axes, low: float, high: float) -> None:
    """Make the vertical axis logarithmic, with a small margin around the values from `low` to `high`."""
    axes.set_yscale("log")
    ratio = max(high / low, 1.1)  # the floor gives a constant curve some room too
    margin = ratio**0.05  # 5% of the range on the logarithmic scale
    axes.set_ylim(low / margin, high * margin)
    set_decimal_ticks(axes.yaxis, low, high)


def set_decimal_ticks(axis: Axis, low: float, high: float) -> None:
    """Give a logarithmic axis of under two decades a few ticks that are decimal numbers, and not powers of ten."""
    if high < 100 * low:
        if high > 5 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))  # 1, 2, 5, 10, 20 and so on
        else:
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]))  # equal steps, as on a linear axis
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


# Text


def escaped(text: object) -> str:
    """Return a user's text in a form that Matplotlib shows as it is.

    Matplotlib would take dollar signs for a formula, and would hide a legend entry that begins with an underscore.
    """
    return printable(str(text)).replace("$", r"\$").lstrip("_")


def format_among(value: float, all_values: pd.Series, digits: int = 4) -> str:
    """Format a number with this many digits, or with more if that is needed to tell it from the other values."""
    if isinstance(value, int | np.integer):
        return str(value)
    return f"{value:.{distinguishing_digits(all_values.unique().tolist(), digits)}g}"


def describe_settings(settings: dict[str, Any], table: pd.DataFrame) -> str:
    """Return a title such as "$k$ = 6, voter" for the values of some settings. `table` has a column for each."""
    phrases = []
    for name, value in settings.items():
        symbol = SYMBOLS.get(name, name)
        if not isinstance(value, str):
            phrases.append(f"{symbol} = {format_among(value, table[name])}")
        elif re.fullmatch(r"[-+.\d]+|yes|no", value):  # such a value does not say by itself what it is
            phrases.append(f"{symbol} = {value}")
        else:
            phrases.append(escaped(value))
    return ", ".join(phrases)


def drawn_length(text: str) -> int:
    """Return about how many letters a text takes when it is drawn, leaving out the markup of its formulas."""
    return len(re.sub(r"\\[a-z]+|[${}_^]", "", text))


def with_noise_renamed(figure: Figure, noise_kinds: set[NoiseKind]) -> Figure:
    """Rename "noise f" throughout a figure to what the simulated rules call that parameter, such as "temperature T"."""
    name = " or ".join(sorted({kind.name for kind in noise_kinds}))
    symbols = sorted({kind.symbol for kind in noise_kinds})
    symbol = symbols[0] if len(symbols) == 1 else f"({','.join(symbols)})"
    noise_before_f = r"noise(?= \$f)"
    formula = r"(?<!\\)\$.*?\$"
    lone_f = r"(?<![a-zA-Z\\])f(?![a-zA-Z])"

    def with_symbol(formula_match: re.Match[str]) -> str:
        return re.sub(lone_f, symbol, formula_match.group())

    for text in figure.findobj(Text):
        with_name = re.sub(noise_before_f, name, text.get_text())
        text.set_text(re.sub(formula, with_symbol, with_name))
    return figure


# Legends and warnings


def with_legend(figure: Figure) -> Figure:
    """Put one legend for all panels above them. The figure grows by the rows that the legend needs."""
    handles: dict[str, Any] = {}  # by label, so that a label which several panels have gets one entry
    for axes in figure.axes:
        panel_handles, panel_labels = axes.get_legend_handles_labels()
        handles.update(zip(panel_labels, panel_handles))
    if not handles:
        return figure
    entry_width = LEGEND_HANDLE_INCHES + LEGEND_LETTER_INCHES * max(map(drawn_length, handles))
    columns = max(1, int(figure.get_figwidth() / entry_width))
    extra_rows = math.ceil(len(handles) / columns) - 1
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW_INCHES * extra_rows)
    figure.legend(
        handles.values(), handles.keys(), loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )
    return figure


def with_flag_warning(figure: Figure, table: pd.DataFrame, what: str = "points") -> Figure:
    """Put a warning at the head of a figure if any row of its table is flagged. `what` says what the rows are."""
    flags = doubtful_rows(table)["flag"]
    if flags.empty:
        return figure
    warning = f"{len(flags)} of {len(table)} {what} are flagged ({', '.join(sorted(set(flags)))})"
    for legend in figure.legends:
        legend.set_title(warning, prop=FontProperties(size=9, weight="bold"))
        legend.get_title().set_color(VERMILION)
    if not figure.legends:
        figure.suptitle(warning, color=VERMILION, fontsize=9, fontweight="bold")
    return figure

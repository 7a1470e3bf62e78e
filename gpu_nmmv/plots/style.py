"""What the figures share. They are built without pyplot, so they need no screen and touch no global state."""

import math
import re
from collections.abc import Iterator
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

from gpu_nmmv.criticality.rows import doubtful
from gpu_nmmv.criticality.tricritical import columns_for
from gpu_nmmv.model.rules import Noise
from gpu_nmmv.text import printable, telling_digits

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""The Okabe-Ito palette, which stays distinct with any colour blindness."""

BOTH_PHASES = "#CDBBDD"

MARKERS = "os^Dv<>"
NOISE, BETA = "noise $f$", r"rate $\beta$"
HANDLE_INCHES, LETTER_INCHES, ROW_INCHES = 0.6, 0.075, 0.2
"""What an entry of a legend takes."""

MOST_PANELS = 12
SAMPLED_PANELS = 6
"""Of more β than can all be shown, this many are."""

SYMBOLS = {
    "beta": r"$\beta$", "noise": "$f$", "size": "$N$", "k": "$k$", "p": "$p$", "gamma": r"$\gamma$", "nu0": r"$\nu_0$",
    "nu_inf": r"$\nu_\infty$", "a_star": "$a^*$", "q": "$q$", "theta": r"$\theta$", "t": "$t$", "field": "$h$",
}  # fmt: skip


def plain(text: object) -> str:
    """A user's text, which Matplotlib must not take for a formula or hide."""
    return printable(str(text)).replace("$", r"\$").lstrip("_")


def among(value: float, values: pd.Series, digits: int = 4) -> str:
    """With enough digits to tell it from the other values."""
    if isinstance(value, int | np.integer):
        return str(value)
    return f"{value:.{telling_digits(values.unique().tolist(), digits)}g}"


def named(labels: dict[str, Any], table: pd.DataFrame) -> str:
    """`table` has a column for each label."""
    words = []
    for name, label in labels.items():
        if not isinstance(label, str):
            words.append(f"{SYMBOLS.get(name, name)} = {among(label, table[name])}")
        elif re.fullmatch(r"[-+.\d]+|yes|no", label):  # it does not say by itself what it is
            words.append(f"{SYMBOLS.get(name, name)} = {label}")
        else:
            words.append(plain(label))
    return ", ".join(words)


def letters(text: str) -> int:
    """About how many are drawn, also of its formulas."""
    return len(re.sub(r"\\[a-z]+|[${}_^]", "", text))


def series(index: int, **changes: Any) -> dict[str, Any]:
    """The look of one set of points with error bars."""
    turn = index // len(COLOURS)  # a colour comes back with another marker
    look = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[(index + turn) % len(MARKERS)]}
    return look | {"markersize": 3.5, "capsize": 2, "linewidth": 0.8, "markerfacecolor": "none"} | changes


def some(values: pd.Series, most: int = MOST_PANELS) -> np.ndarray:
    """The distinct values, or `most` of them evenly spread."""
    distinct = np.unique(values)
    most = SAMPLED_PANELS if len(distinct) > most == MOST_PANELS else most
    return np.asarray(distinct[np.unique(np.linspace(0, len(distinct) - 1, most).round().astype(int))])


def panels(figure: Figure, table: pd.DataFrame, x: str, y: str) -> Iterator[tuple[Axes, float, pd.DataFrame]]:
    """A labelled panel for each β, with its rows."""
    betas = some(table["beta"])
    columns = 2 if len(betas) == 4 else min(len(betas), 3)
    rows = math.ceil(len(betas) / columns)
    figure.set_size_inches(3.3 * columns + 0.9 * (columns == 1), 2.6 * rows + 0.6)
    for place, beta in enumerate(betas):
        axes = figure.add_subplot(rows, columns, place + 1)
        axes.set(
            title=rf"$\beta = {among(beta, table['beta'], 3)}$", xlabel=x, ylabel=y if place % columns == 0 else ""
        )
        axes.tick_params(direction="in", top=True, right=True)
        axes.locator_params(axis="x", nbins=5)
        yield axes, beta, table[table["beta"] == beta]


def new_figure() -> Figure:
    return Figure(figsize=(5.2, 3.9), layout="constrained")


def with_legend(figure: Figure) -> Figure:
    """One legend above all panels. The figure grows by the rows that it needs."""
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    if entries:
        longest = max(map(letters, entries))
        columns = max(1, int(figure.get_figwidth() / (HANDLE_INCHES + LETTER_INCHES * longest)))
        figure.set_figheight(figure.get_figheight() + ROW_INCHES * (math.ceil(len(entries) / columns) - 1))
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            fontsize=9,
        )
    return figure


def logarithmic_y(axes: Axes, low: float, high: float) -> None:
    """For values in this range."""
    axes.set_yscale("log")
    margin = max(high / low, 1.1) ** 0.05
    axes.set_ylim(low / margin, high * margin)
    plain_ticks(axes.yaxis, low, high)


def plain_ticks(axis: Axis, low: float, high: float) -> None:
    """Over a short range, a logarithmic axis gets few ticks, which are plain numbers."""
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(6, steps=[1, 2, 5]))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def save(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(path, dpi=200)


def in_terms_of(figure: Figure, kinds: set[Noise]) -> Figure:
    """Figures are drawn for the noise f. This names it as their rules do."""
    names, symbols = (sorted({getattr(kind, part) for kind in kinds}) for part in ("name", "symbol"))
    symbol = symbols[0] if len(symbols) == 1 else f"({','.join(symbols)})"

    def renamed(formula: re.Match[str]) -> str:
        return re.sub(r"(?<![a-zA-Z\\])f(?![a-zA-Z])", symbol, formula[0])

    for text in figure.findobj(Text):
        named = re.sub(r"noise(?= \$f)", " or ".join(names), text.get_text())
        text.set_text(re.sub(r"(?<!\\)\$.*?\$", renamed, named))
    return figure


def coexisting(critical: pd.DataFrame) -> pd.DataFrame:
    """The rows of a discontinuous transition."""
    return critical.dropna(subset="f_high") if "f_high" in critical else critical[:0]


def band(axes: Axes, at: pd.Series, rows: pd.DataFrame, colour: str, label: str = "both phases") -> None:
    """From `f_low` to `f_high`, as a bar for each row with the errors of its ends."""
    if len(rows):
        axes.vlines(at, rows["f_low"], rows["f_high"], colour, alpha=0.45, linewidth=7, label=label, capstyle="butt")
        for end in ("f_low", "f_high"):
            axes.errorbar(
                at, rows[end], rows[f"{end}_err"], **series(0, color=colour, marker="_", markersize=9, linestyle="")
            )


def outline(width: float) -> list[AbstractPathEffect]:
    """Return a black edge, with which a light line shows on any colour."""
    return [withStroke(linewidth=width, foreground="black")]


def tricritical(axes: Axes, rows: pd.DataFrame, along: str) -> None:
    """A star for each point that these rows have along a setting."""
    points = rows.reindex(columns=columns_for(along)).dropna().drop_duplicates()
    if len(points):
        at, at_err, noise, noise_err = points.to_numpy(float).T
        look = series(0, color="black", marker="*", markersize=10, markerfacecolor=COLOURS[4], linestyle="", zorder=6)
        axes.errorbar(at, noise, noise_err, at_err, label="tricritical point", **look)


def flagged(figure: Figure, table: pd.DataFrame, what: str = "points") -> Figure:
    """With a warning at its head if any row of the table is flagged."""
    flags = doubtful(table)["flag"]
    if len(flags):
        text = f"{len(flags)} of {len(table)} {what} are flagged ({', '.join(sorted(set(flags)))})"
        for legend in figure.legends:
            legend.set_title(text, prop=FontProperties(size=9, weight="bold"))
            legend.get_title().set_color(COLOURS[1])
        if not figure.legends:
            figure.suptitle(text, color=COLOURS[1], fontsize=9, fontweight="bold")
    return figure

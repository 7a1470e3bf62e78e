"""Which settings make a figure's panels, and which its series. A table has a column for each setting."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.plots import style

Labels = dict[str, Any]

MOST_MARKERS = 80
"""A curve of more points is a line, with a band for its error."""

LONGEST_TITLE = 32
"""Letters that fit over a panel. A longer title has a line for each setting."""

AXES = {
    "sweep": "time in sweeps",
    "attempts": "residence time in attempts",
    "noise": style.NOISE,
    "beta": style.BETA,
    "size": "nodes $N$",
    "distance": "distance $r$",
    "wavenumber": "wavenumber $k$",
    "magnetization": "magnetization $m$",
    "k": "degree $k$",
    "t": "threshold $t$",
    "adopters": "adopters at the start",
}


def axis_label(name: str) -> str:
    return AXES.get(name) or style.SYMBOLS.get(name, name)


def groups(table: pd.DataFrame, settings: list[str]) -> Iterator[tuple[Labels, pd.DataFrame]]:
    """Each combination that the table has, in its order."""
    if not settings:
        yield from [({}, table)] if len(table) else []
        return
    for values, rows in table.groupby(settings, sort=False):
        yield dict(zip(settings, values)), rows


def where(table: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    return table[np.all([np.ones(len(table), bool), *(table[name] == label for name, label in labels.items())], axis=0)]


def combinations(table: pd.DataFrame, settings: list[str]) -> int:
    return len(table[settings].drop_duplicates()) if settings else 1


def varying(table: pd.DataFrame, settings: list[str]) -> list[str]:
    """Those that tell rows apart which the earlier ones do not."""
    found: list[str] = []
    for name in settings:
        if combinations(table, [*found, name]) > combinations(table, found):
            found.append(name)
    return found


def is_numeric(table: pd.DataFrame, settings: list[str]) -> bool:
    """Whether they are one setting, whose values are numbers."""
    return len(settings) == 1 and pd.api.types.is_numeric_dtype(table[settings[0]])


def is_geometric(values: np.ndarray) -> bool:
    """Whether ascending values lie much more evenly on a logarithmic scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.max() / ratios.min() < steps.max() / steps.min())


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-1e-3, 1e-3])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def arranged(table: pd.DataFrame, settings: list[str], series: list[str] | None) -> tuple[list[str], list[str]]:
    """The settings of the panels, and those of the series unless they are given.

    A few combinations share a panel. Of more, the setting with the most values makes the series.
    """
    found = varying(table, settings)
    if series is None and combinations(table, found) <= len(style.COLOURS):
        series = found
    elif series is None:
        series = [max(reversed(found), key=lambda name: table[name].nunique())]
    return [name for name in found if name not in series], series


def _thinned(table: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """With few enough panels. The setting that has the most values loses some, evenly."""
    every = {name: table[name].unique() for name in settings}
    counts, kept = {name: len(values) for name, values in every.items()}, table
    while combinations(kept, settings) > style.MOST_PANELS:
        counts[max(counts, key=counts.__getitem__)] -= 1
        places = {
            name: np.linspace(0, len(every[name]) - 1, count).round().astype(int) for name, count in counts.items()
        }
        kept = table[np.all([table[name].isin(every[name][places[name]]) for name in settings], axis=0)]
    return kept


def panels(
    figure: Figure, table: pd.DataFrame, settings: list[str], x: str, y: str
) -> Iterator[tuple[Axes, Labels, pd.DataFrame]]:
    """A labelled panel for each combination of the settings, or for some if there are many."""
    shown = list(groups(_thinned(table, settings), settings)) or [({}, table)]
    if len(shown) < (every := combinations(table, settings)):
        figure.supxlabel(f"{len(shown)} of the {every} combinations of {', '.join(settings)}", fontsize=9)
    columns = 2 if len(shown) == 4 else 4 if len(shown) in (7, 8) else min(len(shown), 3)
    if len(settings) > 1 and (last := table[settings[-1]].nunique()) <= 4:
        columns = 4 if last == 2 and len(shown) > 4 else last
    figure.set_size_inches(3.3 * columns + 1.5 * (columns == 1), 2.7 * math.ceil(len(shown) / columns) + 0.6)
    for place, (labels, rows) in enumerate(shown):
        axes = figure.add_subplot(math.ceil(len(shown) / columns), columns, place + 1)
        axes.set(xlabel=x, ylabel=y if place % columns == 0 else "")
        title = style.named(labels, table)
        axes.set_title(title if style.letters(title) <= LONGEST_TITLE else title.replace(", ", ",\n"), fontsize=10)
        axes.tick_params(direction="in", top=True, right=True, which="both")
        yield axes, labels, rows

"""Divide a table among the panels of a figure and the series in each panel, and choose the scales of the axes.

A setting is anything that a run can vary, such as β, the size or the degree. The tables here have a column for each
setting. A combination gives one value to each of some settings, and so selects the rows of one panel or one series.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.plots import style

Combination = dict[str, Any]
"""One combination: a value for each of some settings."""

MAX_TITLE_LENGTH = 32
"""This many letters fit above a panel. A longer title gets a line for each setting."""

AXIS_LABELS = {
    "sweep": "time in sweeps",
    "attempts": "residence time in attempts",
    "noise": style.NOISE_LABEL,
    "beta": style.BETA_LABEL,
    "size": "nodes $N$",
    "distance": "distance $r$",
    "wavenumber": "wavenumber $k$",
    "magnetization": "magnetization $m$",
    "k": "degree $k$",
    "t": "threshold $t$",
    "adopters": "adopters at the start",
}


# Selecting rows


def groups(table: pd.DataFrame, settings: list[str]) -> Iterator[tuple[Combination, pd.DataFrame]]:
    """Yield each combination of the settings with its rows, in the table's order.

    If `settings` is empty, the whole table is one group.
    """
    if settings:
        for values, rows in table.groupby(settings, sort=False):
            yield dict(zip(settings, values)), rows
    elif len(table):
        yield {}, table


def rows_matching(table: pd.DataFrame, combination: Combination) -> pd.DataFrame:
    """Return the rows that have these values of the settings."""
    matches = np.ones(len(table), bool)
    for name, value in combination.items():
        matches &= (table[name] == value).to_numpy()
    return table[matches]


def count_combinations(table: pd.DataFrame, settings: list[str]) -> int:
    return len(table[settings].drop_duplicates()) if settings else 1


def varying_settings(table: pd.DataFrame, settings: list[str]) -> list[str]:
    """Return the settings that tell rows apart. One that is constant, or follows from earlier ones, is left out."""
    independent: list[str] = []
    for name in settings:
        if count_combinations(table, [*independent, name]) > count_combinations(table, independent):
            independent.append(name)
    return independent


def is_single_numeric_setting(table: pd.DataFrame, settings: list[str]) -> bool:
    """Return whether there is exactly one setting, and its values are numbers."""
    return len(settings) == 1 and pd.api.types.is_numeric_dtype(table[settings[0]])


# Axes


def axis_label(name: str) -> str:
    return AXIS_LABELS.get(name) or style.SYMBOLS.get(name, name)


def is_geometric(values: np.ndarray) -> bool:
    """Return whether ascending values span a decade, and lie more evenly on a logarithmic than a linear scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    linear_steps = np.diff(values)
    logarithmic_steps = np.diff(np.log(values))
    return bool(logarithmic_steps.max() / logarithmic_steps.min() < linear_steps.max() / linear_steps.min())


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of cells around ascending centres. An edge lies midway between two centres.

    The first and the last cell are symmetric about their centres.
    """
    if len(centres) == 1:
        return centres + np.array([-1e-3, 1e-3])
    midpoints = (centres[1:] + centres[:-1]) / 2
    first_edge = 2 * centres[0] - midpoints[0]
    last_edge = 2 * centres[-1] - midpoints[-1]
    return np.r_[first_edge, midpoints, last_edge]


# Panels


def split_settings(
    table: pd.DataFrame, settings: list[str], series_settings: list[str] | None
) -> tuple[list[str], list[str]]:
    """Return the settings that make the panels, and those that make the series within a panel.

    The latter are chosen here unless they are given. All combinations share one panel if each can have its own colour.
    Otherwise, the setting with the most values makes the series.
    """
    varied = varying_settings(table, settings)
    if series_settings is None:
        if count_combinations(table, varied) <= len(style.COLOURS):
            series_settings = varied
        else:
            series_settings = [max(reversed(varied), key=lambda name: table[name].nunique())]
    return [name for name in varied if name not in series_settings], series_settings


def usual_columns(panel_count: int) -> int:
    """Return the number of columns for some panels: up to three, except that four panels form a square."""
    return 2 if panel_count == 4 else min(panel_count, 3)


def beta_panels(
    figure: Figure, table: pd.DataFrame, x_label: str, y_label: str
) -> Iterator[tuple[Axes, float, pd.DataFrame]]:
    """Add a labelled panel for each β, or for some if there are many. Yield each panel with its β and its rows."""
    betas = style.values_to_show(table["beta"])
    columns = usual_columns(len(betas))
    rows = math.ceil(len(betas) / columns)
    extra_width = 0.9 if columns == 1 else 0
    figure.set_size_inches(3.3 * columns + extra_width, 2.6 * rows + 0.6)
    for index, beta in enumerate(betas):
        axes = figure.add_subplot(rows, columns, index + 1)
        title = rf"$\beta = {style.format_among(beta, table['beta'], 3)}$"
        axes.set(title=title, xlabel=x_label, ylabel=y_label if index % columns == 0 else "")
        axes.tick_params(direction="in", top=True, right=True)
        axes.locator_params(axis="x", nbins=5)
        yield axes, beta, table[table["beta"] == beta]


def panels(
    figure: Figure, table: pd.DataFrame, settings: list[str], x_label: str, y_label: str
) -> Iterator[tuple[Axes, Combination, pd.DataFrame]]:
    """Add a labelled panel for each combination of the settings, or for some if there are many.

    Yield each panel with its combination and its rows.
    """
    shown = list(groups(_with_few_combinations(table, settings), settings)) or [({}, table)]
    total = count_combinations(table, settings)
    if len(shown) < total:
        figure.supxlabel(f"{len(shown)} of the {total} combinations of {', '.join(settings)}", fontsize=9)
    columns = _column_count(table, settings, len(shown))
    rows = math.ceil(len(shown) / columns)
    extra_width = 1.5 if columns == 1 else 0
    figure.set_size_inches(3.3 * columns + extra_width, 2.7 * rows + 0.6)
    for index, (combination, panel_rows) in enumerate(shown):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set(xlabel=x_label, ylabel=y_label if index % columns == 0 else "")
        title = style.describe_settings(combination, table)
        if style.drawn_length(title) > MAX_TITLE_LENGTH:
            title = title.replace(", ", ",\n")
        axes.set_title(title, fontsize=10)
        axes.tick_params(direction="in", top=True, right=True, which="both")
        yield axes, combination, panel_rows


def _column_count(table: pd.DataFrame, settings: list[str], panel_count: int) -> int:
    """Return the number of columns. If the last of several settings has few values, each column keeps to one value."""
    if len(settings) > 1:
        value_count = table[settings[-1]].nunique()
        if value_count == 2 and panel_count > 4:
            return 4
        if value_count <= 4:
            return int(value_count)
    return 4 if panel_count in (7, 8) else usual_columns(panel_count)


def _with_few_combinations(table: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """Return the rows of at most `style.MAX_PANELS` combinations.

    Values are dropped one at a time, each from the setting that has the most values left.
    """
    all_values = {name: table[name].unique() for name in settings}
    kept_counts = {name: len(values) for name, values in all_values.items()}
    kept_rows = table
    while count_combinations(kept_rows, settings) > style.MAX_PANELS:
        kept_counts[max(settings, key=lambda name: kept_counts[name])] -= 1
        kept_rows = table
        for name, values in all_values.items():
            kept_values = values[style.evenly_spaced_indices(len(values), kept_counts[name])]
            kept_rows = kept_rows[kept_rows[name].isin(kept_values)]
    return kept_rows

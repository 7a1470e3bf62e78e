"""Divide a table among the panels of a figure and the series in each panel.

A setting is anything that a run can vary, such as β, the size or the degree. The tables here have a column for each
setting. A combination gives one value to each of some settings, and so selects the rows of one panel or one series.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.criticality.tables.flags import OK
from gpu_nmmv.plots import style
from gpu_nmmv.stats.quality import FROZEN

Combination = dict[str, Any]
"""One combination: a value for each of some settings."""

POINT_SETTINGS = ("beta", "noise", "size")
"""The settings that take several values within one run. Any other setting tells the members of a study apart."""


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


def keyword_for(setting: str) -> str:
    """Return the keyword of `Run.plot` that chooses among the values of a setting."""
    return f"{setting}=" if setting in POINT_SETTINGS else f'members={{"{setting}": ...}}'


def discontinuous_rows(critical: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table of f_c whose transition is discontinuous. They have an `f_low` and an `f_high`."""
    return critical.dropna(subset="f_high") if "f_high" in critical else critical[:0]


def has_any_transition(critical: pd.DataFrame) -> bool:
    """Return whether any row of a table of f_c has an f_c or the ends of a jump."""
    return bool(critical["f_c"].notna().any() or len(discontinuous_rows(critical)))


def rows_without_transition(critical: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table of f_c that were judged, and have neither an f_c nor the ends of a jump."""
    has_no_value = critical.reindex(columns=["f_c", "f_high"]).isna().all(axis=1)
    return critical[has_no_value & (critical["flag"] != OK)]


def flagged_points(points: pd.DataFrame) -> pd.DataFrame:
    """Return the doubtful rows of a table of points. Without noise, a frozen state is the right result."""
    is_rightly_frozen = (points["flag"] == FROZEN) & (points["noise"] == 0)
    return points[(points["flag"] != OK) & ~is_rightly_frozen]


def split_settings(
    table: pd.DataFrame, settings: list[str], series_settings: list[str] | None
) -> tuple[list[str], list[str]]:
    """Return the settings that make the panels, and those that make the series within a panel.

    The latter are chosen here unless they are given. All combinations share one panel if each can have its own colour.
    Otherwise, the setting with the most values makes the series.
    """
    varied = varying_settings(table, settings)
    if series_settings is None:
        if count_combinations(table, varied) <= style.MAX_SERIES:
            series_settings = varied
        else:
            series_settings = [max(reversed(varied), key=lambda name: table[name].nunique())]
    return [name for name in varied if name not in series_settings], series_settings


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

"""The types with which the modules of this package offer their figures."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.plots import style

CRITICAL_VALUES = "values of $f_c$"
"""What a figure's warning about flags calls the rows of a table of f_c."""


class FigureRecipe(NamedTuple):
    """How to draw one kind of figure. Nothing is drawn until `draw` is called.

    Attributes
    ----------
    draw
        A function that returns the figure, or None if the run lacks the data for it.
    requirement
        What the run must have, in words for an error message. It is empty if the figure can always be drawn.
    """

    draw: Callable[[], Figure | None]
    requirement: str = ""


Recipes = dict[str, FigureRecipe]
"""The recipes by the kind of their figure, such as "binder"."""


class AnalyzedMember(NamedTuple):
    """One run of a study, with its values of the varied settings as `labels`. Outside a study, those are empty."""

    labels: Labels
    analysis: RunAnalysis


def thin_out(table: pd.DataFrame, column: str, max_count: int = style.MAX_PANELS) -> pd.DataFrame:
    """Return the rows for an even selection of at most `max_count` of the values in a column."""
    return table[table[column].isin(style.values_to_show(table[column], max_count))]


def at_largest_size(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the largest size."""
    return table[table["size"] == table["size"].max()]


def without_expected_freezing(points: pd.DataFrame) -> pd.DataFrame:
    """Return the points whose flags deserve a warning. Without noise, a frozen state is the right result."""
    return points[(points["noise"] > 0) | (points["flag"] != "frozen")]

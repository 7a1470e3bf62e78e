"""The types with which the modules of this package offer their figures."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.plots.canvas import Canvas


class FigureRecipe(NamedTuple):
    """How to draw one kind of figure. Nothing is drawn until `draw` is called.

    Attributes
    ----------
    draw
        A function that draws on a canvas and returns the figure, or None if the run lacks the data for it.
    requirement
        What the run must have, in words for an error message.
    """

    draw: Callable[[Canvas], Figure | None]
    requirement: str = "some measurements"


Recipes = dict[str, FigureRecipe]
"""The recipes by the kind of their figure, such as "binder"."""


class AnalyzedMember(NamedTuple):
    """One run of a study, with its values of the varied settings as `labels`. Outside a study, those are empty."""

    labels: Labels
    analysis: RunAnalysis

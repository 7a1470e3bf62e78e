"""Matching the kinds of figures that the user names with those that a run has."""

import difflib
import logging
from collections.abc import Sequence
from typing import NoReturn

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.plots.canvas import PLAIN_GRID, Grid
from gpu_nmmv.plots.new_figure import NewFigure
from gpu_nmmv.plots.notation import Notation
from gpu_nmmv.plots.selection.recipes import FigureRecipe, Recipes


class _HasData(Exception):
    """Raised to abandon a figure as soon as it is clear that it can be drawn."""


class _TrialCanvas(NewFigure):
    """A canvas on which nothing is drawn. A recipe asks for panels only once it has found its data."""

    def panels(
        self, titles: list[str], x_label: str, y_label: str, settings: Sequence[str] = (), grid: Grid = PLAIN_GRID
    ) -> NoReturn:
        raise _HasData


def matching_kind(name: str, recipes: Recipes) -> str | None:
    """Return the kind with this name, if there is one. Hyphens and underscores may stand for each other."""
    by_spelling = {kind.replace("_", "-"): kind for kind in recipes}
    return name if isinstance(name, str) and name in recipes else by_spelling.get(str(name).replace("_", "-"))


def refuse_kind(name: object, recipes: Recipes) -> NoReturn:
    """Refuse an unknown kind, and suggest only kinds that the run allows."""
    containing = [kind for kind in recipes if str(name).replace("_", "-") in kind.replace("_", "-")]
    for kind in containing + difflib.get_close_matches(str(name), recipes):
        if _can_be_drawn(recipes[kind]):
            raise InputError(f"unknown figure '{name}': did you mean '{kind}'?")
    allowed = [kind for kind, recipe in recipes.items() if _can_be_drawn(recipe)]
    advice = f"choose from {', '.join(allowed)}" if allowed else "this run has nothing to draw"
    raise InputError(f"unknown figure '{name}': {advice}")


def _can_be_drawn(recipe: FigureRecipe) -> bool:
    """Return whether the run has the data for a figure, without logging the messages that would go with it."""

    def reject(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(reject)
    try:
        return recipe.draw(_TrialCanvas(Notation())) is not None
    except _HasData:
        return True
    finally:
        log.removeFilter(reject)

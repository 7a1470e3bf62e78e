"""Drawing and saving the figures of a run, which is the work behind `Run.plot` and `nmmv plot`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.errors import InputError, checked_choice, checked_list, checked_number
from gpu_nmmv.log import log, with_progress_bar, without_repeated_messages
from gpu_nmmv.networks.varying import Vary
from gpu_nmmv.plots import style
from gpu_nmmv.plots.canvas import Canvas
from gpu_nmmv.plots.given_axes import GivenAxes
from gpu_nmmv.plots.new_figure import WIDTHS, NewFigure
from gpu_nmmv.plots.selection.choice import THEORIES, Choice, make_choice
from gpu_nmmv.plots.selection.files import checked_destination
from gpu_nmmv.plots.selection.kinds import matching_kind, refuse_kind
from gpu_nmmv.plots.selection.naming import describe_members, notation_for
from gpu_nmmv.plots.selection.observables import observable_recipes
from gpu_nmmv.plots.selection.recipes import AnalyzedMember, FigureRecipe, Recipes
from gpu_nmmv.plots.selection.single_run import StationaryFigures, recording_recipes
from gpu_nmmv.plots.selection.study import StudyFigures
from gpu_nmmv.plots.selection.theory_lines import CriticalLines
from gpu_nmmv.runs.plan.notices import where_to_find_time_series
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.runs.store.study_members import list_members, read_members
from gpu_nmmv.settings import Values
from gpu_nmmv.theory.optional import limited_theory

WIDTH_RANGE = (2, 50)
"""The least and the greatest width of a figure, in inches."""

SCREEN_DPI, PRINT_DPI = 200, 300
"""The resolution of a saved figure, without and with a chosen width."""


class Figures(dict[str, Figure]):
    """Figures by their kind. A notebook shows them all as pictures."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(*self.values())


@limited_theory()
@without_repeated_messages()
def draw_figures(
    path: Path,
    *,
    kinds: str | Iterable[str] | None,
    out: PathLike | None,
    image_format: str,
    ax: Axes | Iterable[Axes] | None,
    beta: Values | None,
    noise: Values | None,
    size: Values | None,
    side: Values | None,
    members: Vary,
    width: str | float | None,
    theory: str,
) -> dict[str, Figure]:
    """Return the figures of the run or the study in a folder, by kind. The keywords are those of `Run.plot`."""
    checked_choice("theory", theory, THEORIES)
    named_kinds = None if kinds is None else checked_list("kinds", kinds)
    destination = checked_destination(out, image_format, named_kinds)
    inches = _checked_width(width)
    given_axes = None if ax is None else _checked_axes(ax, named_kinds, width)

    all_members = [AnalyzedMember(*member) for member in read_members(list_members(path), RunAnalysis)]
    choice = make_choice(all_members, beta, noise, size, side, members, theory)
    shown_members = [member for member in all_members if choice.has_member(member.labels)]
    recipes, default_kinds = _collect_recipes(all_members, shown_members, choice)
    chosen_kinds = default_kinds
    if named_kinds is not None:
        chosen_kinds = []
        for name in named_kinds:
            if not (kind := matching_kind(name, recipes)):
                recipes_without_theory, _ = _collect_recipes(all_members, shown_members, replace(choice, theory="none"))
                refuse_kind(name, recipes_without_theory)
            chosen_kinds.append(kind)

    notation = notation_for(shown_members)
    figures = {} if given_axes else Figures()  # a notebook shows the user's own figure by itself
    for kind in with_progress_bar(chosen_kinds, "Drawing"):
        canvas: Canvas = NewFigure(notation, inches)
        if given_axes:
            canvas = GivenAxes(notation, given_axes, kind, describe_members(shown_members, choice, notation))
        with canvas.styled():
            figure = recipes[kind].draw(canvas)
        if figure is not None:
            figures[kind] = figure
        elif named_kinds is not None:
            subject = "what you have chosen of this run" if choice.points or choice.members else "this run"
            raise InputError(f"{subject} allows no {kind} figure: that needs {recipes[kind].requirement}")

    first_run = shown_members[0].analysis
    if kinds is None and not figures and first_run.manifest.is_time_dependent:
        log.warning("This time-dependent run has nothing to draw: %s.", where_to_find_time_series(first_run.system))
    if destination:
        for kind, figure in with_progress_bar(figures.items(), "Saving"):
            file = destination.file_for(kind)
            file.parent.mkdir(parents=True, exist_ok=True)
            style.save(figure, file, SCREEN_DPI if width is None else PRINT_DPI)
    return figures


def _checked_width(width: Any) -> float | None:
    """Return the width in inches, or None if none is given."""
    if width is None:
        return None
    if isinstance(width, str) and width in WIDTHS:
        return WIDTHS[width]
    try:
        return checked_number("width", width, *WIDTH_RANGE)
    except InputError:
        least, most = WIDTH_RANGE
        raise InputError(f"width must be column, page, or from {least} to {most} inches, not '{width}'") from None


def _checked_axes(ax: Any, kinds: list[str] | None, width: Any) -> list[Axes]:
    """Return the user's axes as a flat list, or refuse them."""
    items = list(ax.values()) if isinstance(ax, dict) else list(ax) if np.iterable(ax) else [ax]
    given = np.array(items, dtype=object).ravel().tolist()
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be a Matplotlib Axes, or a sequence with one for each panel, not {ax!r}")
    if len(set(given)) < len(given):
        raise InputError("ax names the same axes twice: to draw several panels into one, call plot once for each")
    if kinds is None or len(kinds) != 1:
        raise InputError('ax takes exactly one kind of figure: name it, as in kinds="binder"')
    if width is not None:
        raise InputError("width has no effect on your own axes: set the size of their figure instead")
    return list(given)


def _collect_recipes(
    all_members: list[AnalyzedMember], shown_members: list[AnalyzedMember], choice: Choice
) -> tuple[Recipes, list[str]]:
    """Return the recipes for all kinds of figures, and the kinds that are drawn unless the user names some.

    A time-dependent run gets the figures of stationary averages only on request, or if some point is stationary. The
    only chosen member of a study also gets the figures of a single run.
    """
    first = shown_members[0]
    theory = CriticalLines(all_members, choice.theory)
    stationary = StationaryFigures(first.analysis, choice, theory).recipes()
    recorded = recording_recipes(first.analysis, choice)
    if len(shown_members) > 1:
        needs_one_member = FigureRecipe(lambda _: None, "a single member of the study, which --members chooses")
        stationary, recorded = dict.fromkeys(stationary, needs_one_member), dict.fromkeys(recorded, needs_one_member)
    if first.labels:
        comparisons = StudyFigures(all_members, shown_members, choice, theory).recipes()
        if len(shown_members) == 1:
            del comparisons["magnetization"]  # that of a single run shows all sizes
        stationary |= comparisons
    measured = recorded | observable_recipes(shown_members, choice)
    recipes = stationary | measured
    is_only_transient = all(member.analysis.is_only_transient for member in shown_members)
    return recipes, list(measured if is_only_transient else recipes)

"""Drawing and saving the figures of a run, which is the work behind `Run.plot` and `nmmv plot`."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.errors import InputError, checked_choice, checked_list, checked_path
from gpu_nmmv.log import log, with_progress_bar, without_repeated_messages
from gpu_nmmv.plots import style
from gpu_nmmv.plots.selection.observables import observable_recipes
from gpu_nmmv.plots.selection.recipes import AnalyzedMember, Recipes
from gpu_nmmv.plots.selection.single_run import StationaryFigures, recording_recipes
from gpu_nmmv.plots.selection.study import StudyFigures
from gpu_nmmv.runs.plan.notices import where_to_find_time_series
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.runs.store.study_members import list_members, read_members
from gpu_nmmv.theory.optional import limited_theory

IMAGE_FORMATS = ("png", "pdf", "svg")


@limited_theory()
@without_repeated_messages()
def draw_figures(
    path: Path, *, kinds: str | Iterable[str] | None, out: PathLike | None, image_format: str
) -> dict[str, Figure]:
    """Return the figures of the run or the study in a folder, by kind. The keywords are those of `Run.plot`."""
    checked_choice("image format", image_format, IMAGE_FORMATS)
    folder = None if out is None else checked_path("out", out)
    members = [AnalyzedMember(*member) for member in read_members(list_members(path), RunAnalysis)]
    recipes, default_kinds = _collect_recipes(members)
    if kinds is None:
        chosen_kinds = default_kinds
    else:
        chosen_kinds = [checked_choice("figure", kind, recipes) for kind in checked_list("kinds", kinds)]

    noise_kinds = {member.analysis.system.rule.noise for member in members}
    figures = {}
    for kind in chosen_kinds:
        figure = recipes[kind].draw()
        if figure is not None:
            figures[kind] = style.with_noise_renamed(figure, noise_kinds)
        elif kinds is not None:
            raise InputError(f"this run allows no {kind} figure: that needs {recipes[kind].requirement}")

    first_run = members[0].analysis
    if kinds is None and not figures and first_run.manifest.is_time_dependent:
        log.warning("This time-dependent run has nothing to draw: %s.", where_to_find_time_series(first_run.system))
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        for kind, figure in with_progress_bar(figures.items(), "Drawing"):
            style.save(figure, folder / f"{kind}.{image_format}")
    return figures


def _collect_recipes(members: list[AnalyzedMember]) -> tuple[Recipes, list[str]]:
    """Return the recipes for all kinds of figures, and the kinds that are drawn unless the user names some.

    A time-dependent run gets the figures of stationary averages only on request, or if some point is stationary.
    """
    first = members[0]
    if first.labels:
        stationary = StudyFigures(members).recipes()
        measured = observable_recipes(members)
    else:
        stationary = StationaryFigures(first.analysis).recipes()
        measured = recording_recipes(first.analysis) | observable_recipes(members)
    recipes = stationary | measured
    is_only_transient = all(member.analysis.is_only_transient for member in members)
    return recipes, list(measured if is_only_transient else recipes)

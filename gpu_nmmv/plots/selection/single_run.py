"""The figures of one run outside a study: its stationary states, the evidence for its f_c, and its recordings."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.criticality.tables.critical_rows import verdict_row
from gpu_nmmv.criticality.tables.notices import warn_of_flags
from gpu_nmmv.criticality.tables.tricritical import with_tricritical_points
from gpu_nmmv.criticality.transition import FEWEST_SCALING_SIZES
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.criticality.verdicts.verdict import Method
from gpu_nmmv.plots import equation_of_state_figure, phase_boundary, recordings, scaling_figures, stationary, style
from gpu_nmmv.plots.selection.heat_map import HEAT_MAP_REQUIREMENT, heat_map_of_members
from gpu_nmmv.plots.selection.recipes import (
    CRITICAL_VALUES,
    AnalyzedMember,
    FigureRecipe,
    Recipes,
    at_largest_size,
    thin_out,
    without_expected_freezing,
)
from gpu_nmmv.plots.selection.theory_lines import critical_lines, magnetization_lines
from gpu_nmmv.runs.store.reading.samples import read_recorded
from gpu_nmmv.stats.points import POINT_COLUMNS
from gpu_nmmv.stats.recorded_rows import expand_recorded

MAX_RECORDED_BETAS = 3
"""A figure of recordings shows at most this many values of β."""

MAX_RECORDED_NOISE_VALUES = 4
"""A figure of recordings shows at most this many values of the noise."""

_Value = TypeVar("_Value")


class StationaryFigures:
    """The figures of one run's stationary states. Each method returns None if the run lacks the data for its figure."""

    def __init__(self, analysis: RunAnalysis) -> None:
        self._analysis = analysis
        self._has_several_sizes = len(analysis.manifest.sizes) > 1
        self._critical = with_tricritical_points(analysis.critical_table_for_figures())
        all_points = analysis.final_points.table
        self._points = thin_out(all_points, "beta")  # each β gets a panel
        if not analysis.is_only_transient:
            warn_of_flags(without_expected_freezing(all_points), "points in these figures")

    def recipes(self) -> Recipes:
        """Return the recipe for each kind of figure."""
        return {
            "phase-diagram": FigureRecipe(self._phase_diagram, "two or more values of beta and of the noise"),
            "heat-map": FigureRecipe(self._heat_map, HEAT_MAP_REQUIREMENT),
            "boundary": FigureRecipe(self._boundary, "f_c at two or more values of beta"),
            "magnetization": FigureRecipe(self._magnetization),
            "binder": FigureRecipe(partial(self._against_noise, "binder", marks_f_c=self._has_several_sizes)),
            "susceptibility": FigureRecipe(
                partial(self._against_noise, "chi", marks_f_c=self._analysis.is_fixed_graph)
            ),
            "extrapolation": FigureRecipe(self._extrapolation, "three or more sizes with points near f_c"),
            "equation-of-state": FigureRecipe(self._equation_of_state, "an f_c from the equation of state"),
            "hysteresis": FigureRecipe(
                self._hysteresis, "a phase diagram that found a discontinuous transition from two starts"
            ),
            "collapse": FigureRecipe(self._collapse, "a Binder crossing with three or more points near it"),
        }

    @property
    def _cases(self) -> list[Case]:
        """Return the evidence on the transition at each β. A scan of one size has no evidence that could be drawn."""
        return self._analysis.cases if self._has_several_sizes or self._analysis.manifest.search else []

    @property
    def _has_boundary(self) -> bool:
        """Return whether there are several β, and a transition has been found at any of them."""
        critical = self._critical
        return len(critical) > 1 and bool(critical["f_c"].notna().any() or len(style.discontinuous_rows(critical)))

    @cached_property
    def _theory_line(self) -> pd.DataFrame | None:
        [line] = critical_lines([self._analysis.manifest], self._critical["beta"].to_numpy())
        return line

    def _phase_diagram(self) -> Figure | None:
        if not self._has_boundary:
            return self._heat_map()
        max_noise = self._analysis.system.rule.axis.upper_end
        figure = phase_boundary.diagram(self._critical, self._theory_line, max_noise)
        return style.with_flag_warning(figure, self._critical, CRITICAL_VALUES)

    def _boundary(self) -> Figure | None:
        if not self._has_boundary:
            return None
        figure = phase_boundary.boundary(self._critical, self._theory_line)
        return style.with_flag_warning(figure, self._critical, CRITICAL_VALUES)

    def _heat_map(self) -> Figure | None:
        return heat_map_of_members(
            [AnalyzedMember({}, self._analysis)], lambda: self._critical, lambda betas, smooth: self._theory_line
        )

    def _magnetization(self) -> Figure:
        theory = magnetization_lines(self._analysis.manifest, self._points)
        return style.with_flag_warning(stationary.magnetization(self._points, theory), self._points)

    def _against_noise(self, column: str, marks_f_c: bool) -> Figure:
        figure = stationary.against_noise(self._points, column, self._critical if marks_f_c else None)
        return style.with_flag_warning(figure, self._points)

    def _extrapolation(self) -> Figure | None:
        case_by_beta = {
            case.transition.beta: case
            for case in self._cases
            if len(case.transition.pseudocritical_points) >= FEWEST_SCALING_SIZES
        }
        if not case_by_beta:
            return None
        cases = list(_thin_out_betas(case_by_beta).values())
        rows = pd.DataFrame([verdict_row(case, case.scaling_verdict) for case in cases])
        # The run's table may take its f_c from the equation of state, and then has other values and flags than these.
        has_other_method = any(case.transition.equation_of_state for case in cases)
        what = "values by finite-size scaling alone" if has_other_method else CRITICAL_VALUES
        return style.with_flag_warning(scaling_figures.extrapolation(cases, rows), rows, what)

    def _equation_of_state(self) -> Figure | None:
        fit_by_beta = {}
        for case in self._cases:
            state = case.equation_of_state
            if state and case.verdict.method is Method.EQUATION_OF_STATE:
                fits = state.deep_order_fits if case.verdict.has_jump_ends else state.f_c_fits
                fit_by_beta[case.transition.beta] = fits.best
        if not fit_by_beta:
            return None
        fit_by_beta = _thin_out_betas(fit_by_beta)
        rows = self._critical[self._critical["beta"].isin(fit_by_beta)]
        figure = equation_of_state_figure.equation_of_state(fit_by_beta, rows)
        return style.with_flag_warning(figure, rows, CRITICAL_VALUES)

    def _hysteresis(self) -> Figure | None:
        rows = style.discontinuous_rows(self._critical)
        if rows.empty:
            return None
        last_run_by_beta = {
            case.transition.beta: case.transition.hysteresis_runs[-1]
            for case in self._cases
            if case.transition.hysteresis_runs
        }
        rows = thin_out(rows, "beta")
        rows = rows[rows["beta"].isin(last_run_by_beta)]
        return None if rows.empty else stationary.hysteresis(last_run_by_beta, rows)

    def _collapse(self) -> Figure | None:
        if not self._has_several_sizes:
            return None
        scaled = self._analysis.collapse_table()
        if scaled.empty:
            return None
        return style.with_flag_warning(scaling_figures.collapse(scaled, self._analysis.exponents), scaled)


def _thin_out_betas(by_beta: dict[float, _Value]) -> dict[float, _Value]:
    """Return the entries for as many β as a figure has panels."""
    return {beta: by_beta[beta] for beta in style.values_to_show(pd.Series(list(by_beta)))}


def recording_recipes(analysis: RunAnalysis) -> Recipes:
    """Return the recipes for the figures of what a scan has kept under `--record`."""

    def final_spins() -> Figure | None:
        lattice = analysis.system.network.lattice
        return _draw_recording(analysis, "spins", partial(recordings.snapshots, lattice=lattice)) if lattice else None

    return {
        "trace": FigureRecipe(partial(_draw_recording, analysis, "trace", recordings.traces), "--record trace"),
        "ages": FigureRecipe(partial(_draw_recording, analysis, "ages", recordings.ages), "--record ages"),
        "snapshots": FigureRecipe(final_spins, "a lattice and --record spins"),
    }


def _draw_recording(analysis: RunAnalysis, what: str, draw: Callable[[pd.DataFrame], Figure]) -> Figure | None:
    """Draw a recording at a few points of the largest size. Only ages come from more than one replica."""
    if what not in analysis.system.record:
        return None
    replicas = at_largest_size(read_recorded(analysis.folder, what))
    betas = style.values_to_show(replicas["beta"], MAX_RECORDED_BETAS)
    noise_values = style.values_to_show(replicas["noise"], MAX_RECORDED_NOISE_VALUES)
    replicas = replicas[replicas["beta"].isin(betas) & replicas["noise"].isin(noise_values)]
    if what != "ages":
        replicas = replicas.drop_duplicates(POINT_COLUMNS)
    return draw(expand_recorded(analysis.folder, replicas, what))

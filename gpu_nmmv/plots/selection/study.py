"""The figures that compare the stationary states of a study's members.

A *study* varies some settings, and has a run, called a *member*, for each combination of their values.
"""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.tables.tricritical import with_tricritical_points
from gpu_nmmv.networks.member_labels import stack_member_tables
from gpu_nmmv.plots import curve_figures, layout, studies
from gpu_nmmv.plots.canvas import Canvas
from gpu_nmmv.plots.selection import reports
from gpu_nmmv.plots.selection.choice import Choice
from gpu_nmmv.plots.selection.heat_map import HEAT_MAP_REQUIREMENT, heat_map_of_members
from gpu_nmmv.plots.selection.recipes import AnalyzedMember, FigureRecipe, Recipes
from gpu_nmmv.plots.selection.theory_lines import CriticalLines, magnetization_lines
from gpu_nmmv.plots.stationary import LABELS, horizontal_setting

MAX_BETAS_FOR_F_C = 7
"""A figure of f_c against a varied setting has a series for at most this many values of β."""

MAX_BETAS_FOR_M = 6
"""The figure of the magnetization shows at most this many values of β."""


class StudyFigures:
    """The figures of a study. They share one table of f_c and theory's lines, which are computed when first needed."""

    def __init__(
        self,
        all_members: list[AnalyzedMember],
        shown_members: list[AnalyzedMember],
        choice: Choice,
        theory: CriticalLines,
    ) -> None:
        self._theory = theory
        self._all_members = all_members
        self._members = shown_members
        self._choice = choice
        self._varied_settings = list(all_members[0].labels)
        self._theory_cache: dict[tuple[tuple[float, ...], bool], pd.DataFrame] = {}

    def recipes(self) -> Recipes:
        """Return the recipe for each kind of figure."""
        heat_map = partial(heat_map_of_members, self._members, self._choice, lambda: self._critical, self._theory_lines)
        recipes = {
            "phase-diagram": FigureRecipe(partial(self._f_c_against, "beta"), "f_c at two or more values of beta"),
            "heat-map": FigureRecipe(heat_map, HEAT_MAP_REQUIREMENT),
        }
        for setting in self._varied_settings:
            recipes[f"against-{setting}"] = FigureRecipe(
                partial(self._f_c_against, setting), "f_c at two or more of its values"
            )
        recipes["magnetization"] = FigureRecipe(self._magnetization, "a scan")
        return recipes

    @cached_property
    def _critical(self) -> pd.DataFrame:
        """Return the chosen rows of the table of f_c. Its tricritical points rest on all members, shown or not."""
        tables = [(member.labels, member.analysis.critical_table_for_figures()) for member in self._all_members]
        critical = self._choice.member_rows(with_tricritical_points(stack_member_tables(tables)))
        reports.report_critical(critical, layout.varying_settings(critical, [*self._varied_settings, "beta"]))
        return critical

    def _theory_lines(self, betas: np.ndarray, smooth: bool) -> pd.DataFrame:
        """Return theory's f_c for all members that have one. With `smooth`, it is also given between the `betas`."""
        key = tuple(betas.tolist()), smooth
        if key not in self._theory_cache:
            lines = [self._theory.line(member.analysis.manifest, betas, smooth) for member in self._members]
            labelled = [(member.labels, line) for member, line in zip(self._members, lines) if line is not None]
            no_line = self._members[0].labels, pd.DataFrame(columns=["beta", "f_c", "theory"])
            self._theory_cache[key] = stack_member_tables(labelled or [no_line])
        return self._theory_cache[key]

    def _f_c_against(self, x: str, canvas: Canvas) -> Figure | None:
        """Draw f_c against `x`, which is β or a varied setting, unless there is no transition or only one `x`."""
        if x == "beta":
            critical = self._critical
            *panel_settings, series_setting = self._varied_settings
        else:
            critical = self._choice.thin_out(self._critical, "beta", MAX_BETAS_FOR_F_C)
            series_setting = "beta"
            panel_settings = [setting for setting in self._varied_settings if setting != x]
        if not layout.has_any_transition(critical) or critical[x].nunique() < 2:
            return None
        theory = self._theory_lines(np.unique(critical["beta"]), smooth=x == "beta")
        return studies.compare_critical_noise(canvas, critical, theory, x, series_setting, panel_settings)

    def _magnetization(self, canvas: Canvas) -> Figure | None:
        """Draw |m|, by default at each member's largest size. A search has no regular grid to draw."""
        if self._members[0].analysis.manifest.search:
            return None
        tables = [self._choice.at_chosen_sizes(member.analysis.final_points.table) for member in self._members]
        x = horizontal_setting(pd.concat(tables))
        curves, lines = [], []
        for member, points in zip(self._members, tables):
            if points.empty:
                continue
            if x == "noise":
                points = self._choice.thin_out(points, "beta", MAX_BETAS_FOR_M)
            curves.append(points.assign(x=points[x], y=points["abs_m"], y_err=points["abs_m_err"], **member.labels))
            line = magnetization_lines(member.analysis.manifest, points, self._choice.theory, len(self._members))
            if line is not None:
                line = line.assign(x=line[x], y=line["m"]).assign(**member.labels)
                lines += [line.assign(size=size) for size in points["size"].unique()]
        if not curves:
            return None
        table = pd.concat(curves)
        settings = [setting for setting in (*self._varied_settings, "beta", "size") if setting != x]
        panel_settings, series_settings = layout.split_settings(table, settings, None)
        table = self._choice.with_few_panels(table, panel_settings)
        reports.report_flagged_points(table)
        shown = curve_figures.CurveAxes(x, LABELS["abs_m"])
        theory = pd.concat(lines) if lines else None
        name = lines[0]["theory"].iloc[0] if lines else ""
        return curve_figures.plot_curves(canvas, table, panel_settings, series_settings, shown, theory, name)

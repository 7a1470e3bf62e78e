"""The figures that compare the stationary states of a study's members.

A *study* varies some settings, and has a run, called a *member*, for each combination of their values.
"""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.tables.notices import warn_of_flags
from gpu_nmmv.criticality.tables.tricritical import with_tricritical_points
from gpu_nmmv.networks.member_labels import stack_member_tables
from gpu_nmmv.plots import curve_figures, studies, style
from gpu_nmmv.plots.selection.heat_map import HEAT_MAP_REQUIREMENT, heat_map_of_members
from gpu_nmmv.plots.selection.recipes import (
    CRITICAL_VALUES,
    AnalyzedMember,
    FigureRecipe,
    Recipes,
    at_largest_size,
    thin_out,
)
from gpu_nmmv.plots.selection.theory_lines import critical_lines, magnetization_lines
from gpu_nmmv.plots.stationary import LABELS

MAX_BETAS_FOR_F_C = 7
"""A figure of f_c against a varied setting has a series for at most this many values of β."""

MAX_BETAS_FOR_M = 6
"""The figure of the magnetization shows at most this many values of β."""


class StudyFigures:
    """The figures of a study. They share one table of f_c and theory's lines, which are computed when first needed."""

    def __init__(self, members: list[AnalyzedMember]) -> None:
        self._members = members
        self._varied_settings = list(members[0].labels)
        self._theory_cache: dict[tuple[tuple[float, ...], bool], pd.DataFrame] = {}

    def recipes(self) -> Recipes:
        """Return the recipe for each kind of figure."""
        heat_map = partial(heat_map_of_members, self._members, lambda: self._critical, self._theory_lines)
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
        """Return the table of f_c for all members."""
        tables = [(member.labels, member.analysis.critical_table_for_figures()) for member in self._members]
        critical = with_tricritical_points(stack_member_tables(tables))
        warn_of_flags(critical, "values of f_c")
        return critical

    def _theory_lines(self, betas: np.ndarray, smooth: bool) -> pd.DataFrame:
        """Return theory's f_c for all members that have one. With `smooth`, it is also given between the `betas`."""
        key = tuple(betas.tolist()), smooth
        if key not in self._theory_cache:
            lines = critical_lines([member.analysis.manifest for member in self._members], betas, smooth)
            labelled = [(member.labels, line) for member, line in zip(self._members, lines) if line is not None]
            no_line = self._members[0].labels, pd.DataFrame(columns=["beta", "f_c", "theory"])
            self._theory_cache[key] = stack_member_tables(labelled or [no_line])
        return self._theory_cache[key]

    def _f_c_against(self, x: str) -> Figure | None:
        """Draw f_c against `x`, which is β or a varied setting, unless there is no transition or only one `x`."""
        if x == "beta":
            critical = self._critical
            *panel_settings, series_setting = self._varied_settings
        else:
            critical = thin_out(self._critical, "beta", MAX_BETAS_FOR_F_C)
            series_setting = "beta"
            panel_settings = [setting for setting in self._varied_settings if setting != x]
        has_no_transition = critical["f_c"].isna().all() and style.discontinuous_rows(critical).empty
        if has_no_transition or critical[x].nunique() < 2:
            return None
        theory = self._theory_lines(np.unique(critical["beta"]), smooth=x == "beta")
        figure = studies.compare_critical_noise(critical, theory, x, series_setting, panel_settings)
        return style.with_flag_warning(figure, critical, CRITICAL_VALUES)

    def _magnetization(self) -> Figure | None:
        """Draw |m| against the noise at each member's largest size. A search has no regular grid to draw."""
        if self._members[0].analysis.manifest.search:
            return None
        curves, lines = [], []
        for member in self._members:
            points = thin_out(at_largest_size(member.analysis.final_points.table), "beta", MAX_BETAS_FOR_M)
            curves.append(
                points.assign(x=points["noise"], y=points["abs_m"], y_err=points["abs_m_err"], **member.labels)
            )
            line = magnetization_lines(member.analysis.manifest, points, len(self._members))
            if line is not None:
                lines.append(line.assign(x=line["noise"], y=line["m"]).assign(**member.labels))
        table = pd.concat(curves)
        theory = pd.concat(lines) if lines else None
        settings = [*self._varied_settings, "beta"]
        figure = curve_figures.plot_curves(
            table, settings, "noise", LABELS["abs_m"], logarithmic_y=False, theory=theory
        )
        return style.with_flag_warning(figure, table)

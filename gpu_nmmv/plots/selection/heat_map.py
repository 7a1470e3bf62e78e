"""Choosing the points and the axes for the heat map of |m|, for one run or for the members of a study.

The vertical axis is the noise. The horizontal axis is β or, in a study at a single β, the last varied setting whose
values are numbers. Each combination of the other varied settings gets a panel.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import stack_member_tables
from gpu_nmmv.plots import layout, style
from gpu_nmmv.plots.heat_map import heat_map
from gpu_nmmv.plots.selection.recipes import CRITICAL_VALUES, AnalyzedMember, without_expected_freezing

HEAT_MAP_REQUIREMENT = "a scan of two or more values of beta and of the noise, or a phase diagram with --map"


def heat_map_of_members(
    members: list[AnalyzedMember],
    make_critical_table: Callable[[], pd.DataFrame],
    make_theory_line: Callable[[np.ndarray, bool], pd.DataFrame | None],
) -> Figure | None:
    """Return the heat map, or None if no member has points that cover a plane.

    The table of f_c and theory's line are slow to compute, so they are passed as functions. `make_theory_line` takes
    the values of β, and whether to give a smooth line between them.
    """
    tables = []
    for member in members:
        member_points = _points_in_plane(member.analysis)
        if member_points is not None:
            is_ordered = member.analysis.system.start == "ordered"
            tables.append((member.labels, member_points.assign(ordered_start=is_ordered)))
    if not tables:
        return None
    points = stack_member_tables(tables)

    varied_settings = list(members[0].labels)
    x = _horizontal_setting(points, varied_settings)
    theory = make_theory_line(np.unique(points["beta"]), x == "beta")
    critical = make_critical_table()
    figure = heat_map(points, critical, theory, x, [setting for setting in varied_settings if setting != x])

    is_inside = critical["f_c"].dropna().between(points["noise"].min(), points["noise"].max())
    if not is_inside.all():
        log.warning(
            "%d of the values of f_c lie outside the heat map: add noise values around them.", (~is_inside).sum()
        )
    if len(doubtful_rows(critical)):
        return style.with_flag_warning(figure, critical, CRITICAL_VALUES)
    return style.with_flag_warning(figure, without_expected_freezing(points))


def _points_in_plane(analysis: RunAnalysis) -> pd.DataFrame | None:
    """Return the points of a search's map, or those of one size of a scan if they have several β and noise values.

    That size is the largest, leaving aside any that has at most half as many points as the best covered size.
    """
    if analysis.manifest.search:
        return analysis.map_points
    table = analysis.final_points.table
    count_by_size = table["size"].value_counts()
    well_covered_sizes = count_by_size[count_by_size > count_by_size.max() / 2].index
    points = table[table["size"] == well_covered_sizes.max()]
    return points if points["beta"].nunique() > 1 and points["noise"].nunique() > 1 else None


def _horizontal_setting(points: pd.DataFrame, varied_settings: list[str]) -> str:
    if points["beta"].nunique() == 1:
        for setting in reversed(varied_settings):
            if layout.is_single_numeric_setting(points, [setting]) and points[setting].nunique() > 1:
                return setting
    return "beta"

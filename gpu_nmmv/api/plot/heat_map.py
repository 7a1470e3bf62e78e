"""The points and the settings of a heat map, for one run or for the members of a study."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.api.common.reading import Reading
from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import Labels, stack_member_tables
from gpu_nmmv.plots import layout, style
from gpu_nmmv.plots.heat_map import heat_map

HEAT_MAP_NEEDS = "a scan of two or more values of beta and of the noise, or a phase diagram with --map"


def _points(reading: Reading) -> pd.DataFrame | None:
    """Return a phase diagram's map, or one size of a scan if that covers a plane.

    That is the largest size, except for any that were added at a few points only.
    """
    points = reading.map_points
    if not reading.manifest.search:
        table = reading.final.table
        counts = table["size"].value_counts()
        points = table[table["size"] == counts[counts > counts.max() / 2].index.max()]
        points = points if min(points["beta"].nunique(), points["noise"].nunique()) > 1 else None
    return None if points is None else points.assign(ordered_start=reading.system.start == "ordered")


def heat_map_of(
    members: list[tuple[Labels, Reading]],
    critical: Callable[[], pd.DataFrame],
    theory: Callable[[np.ndarray, bool], pd.DataFrame | None],
) -> Figure | None:
    """The horizontal axis is β or, in a study of a single β, the last varied setting whose values are numbers.

    `theory` takes the values of β, and whether to give a smooth line through them.
    """
    found = [(labels, points) for labels, reading in members if (points := _points(reading)) is not None]
    if not found:
        return None
    points, names = stack_member_tables(found), list(members[0][0])
    numeric = [
        name for name in names if layout.is_single_numeric_setting(points, [name]) and points[name].nunique() > 1
    ]
    x = numeric[-1] if numeric and points["beta"].nunique() == 1 else "beta"
    line = theory(np.unique(points["beta"]), x == "beta")
    figure = heat_map(points, critical(), line, x, [name for name in names if name != x])
    if outside := (~critical()["f_c"].dropna().between(points["noise"].min(), points["noise"].max())).sum():
        log.warning("%d of the values of f_c lie outside the heat map: add noise values around them.", outside)
    judged = points[(points["noise"] > 0) | (points["flag"] != "frozen")]  # without noise, frozen is the right answer
    if len(doubtful_rows(critical())):
        return style.with_flag_warning(figure, critical(), "values of $f_c$")
    return style.with_flag_warning(figure, judged)

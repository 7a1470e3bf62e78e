"""The figures that compare the stationary states of a study's members."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.api.common.reading import Reading, warn_of_flags
from gpu_nmmv.api.plot.heat_map import HEAT_MAP_NEEDS, heat_map_of
from gpu_nmmv.api.plot.theory_lines import critical_lines, magnetization_lines
from gpu_nmmv.criticality.tables.tricritical import with_tricritical_points
from gpu_nmmv.networks.member_labels import Labels, stack_member_tables
from gpu_nmmv.plots import curve_figures, studies, style
from gpu_nmmv.plots.stationary import LABELS

Makers = dict[str, tuple[str, Callable[[], Figure | None]]]
"""For each kind of figure, what it needs, and a function that draws it or returns None."""

Members = list[tuple[Labels, Reading]]

MOST_SERIES, MOST_BETAS = 7, 6


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    table = table[table["size"] == table["size"].max()]
    return table[table["beta"].isin(style.values_to_show(table["beta"], MOST_BETAS))]


def study_makers(members: Members) -> Makers:
    names = list(members[0][0])

    @cache
    def every_critical() -> pd.DataFrame:
        table = with_tricritical_points(
            stack_member_tables([(labels, reading.critical_to_draw()) for labels, reading in members])
        )
        return warn_of_flags(table, "values of f_c")

    @cache
    def lines_at(betas: tuple[float, ...], smooth: bool) -> pd.DataFrame:
        found = critical_lines([member.manifest for _, member in members], np.array(betas), smooth)
        lines = [(labels, line) for (labels, _), line in zip(members, found)]
        blank = pd.DataFrame(columns=["beta", "f_c", "theory"])
        return stack_member_tables(
            [(labels, line) for labels, line in lines if line is not None] or [(members[0][0], blank)]
        )

    def theory_of(betas: np.ndarray, smooth: bool) -> pd.DataFrame:
        return lines_at(tuple(betas.tolist()), smooth)

    def compared(x: str) -> Figure | None:
        critical = every_critical()
        shown = (
            critical
            if x == "beta"
            else critical[critical["beta"].isin(style.values_to_show(critical["beta"], MOST_SERIES))]
        )
        if (shown["f_c"].isna().all() and style.discontinuous_rows(shown).empty) or shown[x].nunique() < 2:
            return None
        theory = theory_of(np.unique(shown["beta"]), x == "beta")
        series, panels = (names[-1], names[:-1]) if x == "beta" else ("beta", [name for name in names if name != x])
        return style.with_flag_warning(
            studies.compare_critical_noise(shown, theory, x, series, panels), shown, "values of $f_c$"
        )

    def magnetization() -> Figure | None:
        tables, lines = [], []
        for labels, reading in members if not members[0][1].manifest.search else ():
            points = _largest(reading.final.table)
            tables.append(points.assign(x=points["noise"], y=points["abs_m"], y_err=points["abs_m_err"], **labels))
            if (line := magnetization_lines(reading.manifest, points, len(members))) is not None:
                lines.append(line.assign(x=line["noise"], y=line["m"]).assign(**labels))
        if not tables:
            return None
        table, theory = pd.concat(tables), pd.concat(lines) if lines else None
        figure = curve_figures.plot_curves(table, [*names, "beta"], "noise", LABELS["abs_m"], False, theory)
        return style.with_flag_warning(figure, table)

    makers: Makers = {"phase-diagram": ("f_c at two or more values of beta", partial(compared, "beta"))}
    makers |= {"heat-map": (HEAT_MAP_NEEDS, partial(heat_map_of, members, every_critical, theory_of))}
    makers |= {f"against-{name}": ("f_c at two or more of its values", partial(compared, name)) for name in names}
    return makers | {"magnetization": ("a scan", magnetization)}

"""Figures that take several members at once: a study's, and those of the observables."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.analysis.points import POINT
from gpu_nmmv.analysis.tricritical import with_tricritical
from gpu_nmmv.api.common.reading import Reading, warn_of_flags
from gpu_nmmv.api.observed import observed_in
from gpu_nmmv.api.plot.theory_lines import critical_lines, magnetization_lines, relaxation
from gpu_nmmv.networks.varying import Labels, stacked
from gpu_nmmv.plots import nodes, observed, studies, style
from gpu_nmmv.plots.observables import LABELS

Makers = dict[str, tuple[str, Callable[[], Figure | None]]]
"""For each kind of figure, what it needs, and a function that draws it or returns None."""

Members = list[tuple[Labels, Reading]]

MOST_SERIES, MOST_BETAS = 7, 6


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    table = table[table["size"] == table["size"].max()]
    return table[table["beta"].isin(style.some(table["beta"], MOST_BETAS))]


def study_makers(members: Members) -> Makers:
    names = list(members[0][0])
    critical = with_tricritical(stacked([(labels, reading.critical()) for labels, reading in members]))
    warn_of_flags(critical, "values of f_c")

    def compared(x: str) -> Figure | None:
        shown = critical if x == "beta" else critical[critical["beta"].isin(style.some(critical["beta"], MOST_SERIES))]
        if (shown["f_c"].isna().all() and style.coexisting(shown).empty) or shown[x].nunique() < 2:
            return None
        found = critical_lines([member.manifest for _, member in members], np.unique(shown["beta"]), x == "beta")
        lines = [(labels, line) for (labels, _), line in zip(members, found)]
        blank = pd.DataFrame(columns=["beta", "f_c", "theory"])
        theory = stacked([(labels, line) for labels, line in lines if line is not None] or [(members[0][0], blank)])
        series, panels = (names[-1], names[:-1]) if x == "beta" else ("beta", [name for name in names if name != x])
        return style.flagged(studies.compared(shown, theory, x, series, panels), shown, "values of $f_c$")

    def magnetization() -> Figure | None:
        tables, lines, every = [], [], pd.DataFrame([labels for labels, _ in members])
        for labels, reading in members if not members[0][1].manifest.search else ():
            tables.append(_largest(reading.final.table).assign(series=style.named(labels, every)))
            if (line := magnetization_lines(reading.manifest, tables[-1])) is not None:
                lines.append(line.assign(series=style.named(labels, every), theory=line["m"]))
        if not tables:
            return None
        table, theory = pd.concat(tables), pd.concat(lines) if lines else None
        return style.flagged(observed.against(table, "noise", "abs_m", LABELS["abs_m"], theory, False), table)

    makers: Makers = {"phase-diagram": ("f_c at two or more values of beta", partial(compared, "beta"))}
    makers |= {f"against-{name}": ("f_c at two or more of its values", partial(compared, name)) for name in names}
    return makers | {"magnetization": ("a scan", magnetization)}


def observed_makers(members: Members) -> Makers:
    observing = members[0][1].system.observing
    makers: Makers = {}
    for name in observing.names:
        kind = f"observed-{observing.columns[name]}"
        if observing.observable(name).by_node:
            makers[kind] = "", partial(_on_network, members, name)
            makers[f"{kind}-degree"] = "", partial(_against_degree, members, name)
        else:
            makers[kind] = "", partial(_observed, members, name)
    return makers


def _by_node(members: Members, name: str) -> list[tuple[str, Reading, pd.DataFrame]]:
    """For some of the members' points: a title, and the rows of the nodes."""
    found, every = [], pd.DataFrame([labels for labels, _ in members])
    for labels, reading in members:
        table = observed_in(reading, name)
        table = table[table["size"] == table["size"].max()]
        varying = [key for key in ("beta", "noise") if key == "noise" or table[key].nunique() > 1]
        for _, rows in table.groupby(POINT):
            point = style.named({key: rows[key].iloc[0] for key in varying}, table)
            found.append((", ".join(filter(None, (style.named(labels, every), point))), reading, rows))
    return [found[place] for place in style.some(pd.Series(range(len(found))), nodes.MOST_ROWS)]


def _on_network(members: Members, name: str) -> Figure:
    found = _by_node(members, name)
    graphs = {reading: reading.system.graph(int(rows["size"].iloc[0]), 0) for _, reading, rows in found}
    figure = nodes.on_network([(title, graphs[reading], rows) for title, reading, rows in found])
    return style.flagged(figure, pd.concat([rows for *_, rows in found]), "values")


def _against_degree(members: Members, name: str) -> Figure:
    found = _by_node(members, name)
    figure = nodes.against_degree([(title, rows) for title, _, rows in found])
    return style.flagged(figure, pd.concat([rows for *_, rows in found]), "values")


def _observed(members: Members, name: str) -> Figure:
    observing, tables = members[0][1].system.observing, []
    observable, column = observing.observable(name), observing.columns[name]
    x = (
        observable.classes.name
        if observable.classes
        else "noise"
        if observable.stationary
        else "sweep"
        if observable.timed
        else "size"
    )
    for labels, reading in members:
        table = observed_in(reading, name).rename(columns={column: "y", f"{column}_err": "y_err"})
        table = table if x == "size" else _largest(table)
        if x != "noise":
            table = table[table["noise"].isin(style.some(table["noise"], max(1, MOST_SERIES // len(members))))]
        theory = table.get(f"hmf_{name}", pd.Series(np.nan, table.index)).to_numpy(copy=True)
        for (size, beta, noise), rows in table.groupby(POINT).indices.items() if name in ("m", "abs_m") else ():
            m = relaxation(reading.system, size, beta, noise, table["sweep"].to_numpy()[rows])
            theory[rows] = np.abs(m) if name == "abs_m" else m
        member = style.named(labels, pd.DataFrame([each for each, _ in members]))
        noises = {
            f: "" if x in ("noise", "size") else style.named({"noise": f}, table) for f in table["noise"].unique()
        }
        series = [", ".join(filter(None, (member, noises[f]))) or "simulation" for f in table["noise"]]
        tables.append(table.assign(series=series, theory=theory))
    table = pd.concat(tables, ignore_index=True)
    label = observable.label + (f", $t_w$ = {name.partition(':')[2]}" if ":" in name else "")
    figure = observed.against(table, x, "y", label, table, observable.density or name == "persistence" or x == "size")
    if "flag" not in table:
        table["flag"] = np.where(table.get("age_capped", False), "capped", "ok")
    return style.flagged(figure, table, "values")

"""The figures of what a run, or the members of a study, observed."""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.api.common.reading import Reading
from gpu_nmmv.api.observed import observed_in
from gpu_nmmv.api.plot.cascade_line import cascade_condition
from gpu_nmmv.api.plot.members import Makers, Members
from gpu_nmmv.api.plot.theory_lines import relaxation
from gpu_nmmv.engine.observables.schedule import AVERAGE, SNAPSHOTS, Observing
from gpu_nmmv.plots import curve_figures, layout, nodes, recordings, settings_map, style
from gpu_nmmv.runs.store.samples import read_recorded
from gpu_nmmv.stats.points import POINT
from gpu_nmmv.stats.sums import NO_SCATTER

Curves = Callable[[], pd.DataFrame]
_Item = TypeVar("_Item")

POWER_LAWS = ("persistence", "domain_length", "m_fluctuations", "structure_factor")
"""Always drawn on logarithmic axes."""

OF_CASCADES = ("adopters", "cascade")

MOST_TIMES, MOST_CURVES, MOST_SNAPSHOTS = 6, 40, 6
"""That a figure shows: of an array, values of β or of the noise, and rows or columns of snapshots."""

EARLIER, CHANGING_SIGMAS = 0.8, 2
"""A cascade has not ended if it has grown since that share of its time: at all, or with noise by so many errors."""


def observed_makers(members: Members) -> Makers:
    observing = members[0][1].system.observing
    makers: Makers = {}
    for name in observing.names:
        column, observable = observing.columns[name], observing.observable(name)
        if observable.by_node:
            makers[f"observed-{column}"] = "", partial(_on_network, members, name)
            makers[f"observed-{column}-degree"] = "", partial(_against_degree, members, name)
            continue
        curves = cache(partial(_curves, members, name))
        makers[f"observed-{column}"] = "", partial(_observed, members, name, curves)
        if observable.single and any(reading.manifest.in_time for _, reading in members):
            makers[f"final-{column}"] = "a setting with three or more numbers", partial(_final, members, name, curves)
            makers[f"map-{column}"] = "two settings with two or more numbers", partial(_map, members, name, curves)
    if observing.snapshots:
        makers["snapshots-in-time"] = "a lattice", partial(_snapshots, members)
    return makers


def _settings(members: Members) -> list[str]:
    return [*members[0][0], "beta", "noise"]


def _x_of(observing: Observing, name: str) -> str:
    observable = observing.observable(name)
    if observable.classes:
        return observable.classes.name
    if observable.along and not observable.single:
        return observable.along.name
    return "noise" if observable.stationary else "sweep" if observable.timed else "size"


def _label(observing: Observing, name: str) -> str:
    observable, value = observing.observable(name), name.removeprefix(AVERAGE).partition(":")[2]
    wording = {"waited": f", $t_w$ = {value}", "share": f" of {value} or more"}
    return observable.label + (wording[observable.parameter] if value else "")


def _curves(members: Members, name: str) -> pd.DataFrame:
    """With the columns x, y, y_err, theory, flag, size and sweep, and one for each setting."""
    observing, tables = members[0][1].system.observing, []
    x, column = _x_of(observing, name), observing.columns[name]
    for labels, reading in members:
        table = observed_in(reading, column, largest_only=x != "size")
        curves = table.reindex(columns=[*POINT, "sweep", "flag"]).assign(
            x=(table[x] + table.get(f"{x}_to", table[x])) / 2,
            y=table[column],
            y_err=table[f"{column}_err"],
            theory=table.get(f"hmf_{name}", np.nan),
        )
        tables.append(curves.assign(**labels))
    return pd.concat(tables, ignore_index=True)


def _some(curves: pd.DataFrame, name: str, most: int) -> pd.DataFrame:
    return curves[curves[name].isin(style.values_to_show(curves[name], most))]


def _observed(members: Members, name: str, every: Curves) -> Figure:
    observing, settings, series = members[0][1].system.observing, _settings(members), None
    observable, x, curves = observing.observable(name), _x_of(observing, name), every().copy()
    for setting in {"beta", "noise"} - {x}:
        curves = _some(curves, setting, MOST_CURVES)
    if x == "noise":
        settings.remove(x)
    if observable.timed and not observable.single:
        later = curves[curves["sweep"] > 0]
        curves, series = _some(later if len(later) else curves, "sweep", MOST_TIMES), ["sweep"]
    if name in ("m", "abs_m") and name in observing.built_in:
        _add_relaxation(curves, members, name)
    built_in = name in observing.built_in
    logarithmic = (
        observable.density or x == "size" or (built_in and name.removeprefix(AVERAGE) in POWER_LAWS and x != "noise")
    )
    logarithmic = logarithmic or (x == "sweep" and curve_figures.needs_logarithmic_y(curves, settings))
    theory = curves.assign(y=curves["theory"])
    x = "magnetization" if x == "m" else x
    figure = curve_figures.plot_curves(curves, settings, x, _label(observing, name), logarithmic, theory, series)
    return style.with_flag_warning(figure, curves, "values")


def _add_relaxation(curves: pd.DataFrame, members: Members, name: str) -> None:
    for labels, reading in members:
        for point, rows in layout.groups(layout.rows_matching(curves, labels), POINT):
            m = relaxation(reading.system, **point, sweeps=rows["sweep"].to_numpy(), signed=name == "m")
            curves.loc[rows.index, "theory"] = m


def _last_values(members: Members, name: str, curves: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A row for each combination of the settings, and what to call its value."""
    observing, settings = members[0][1].system.observing, _settings(members)
    curves = curves.dropna(subset="y")
    by_setting, label = curves.groupby(settings, sort=False), _label(observing, name)
    last = by_setting.tail(1).copy()
    if name.partition(":")[0] in OF_CASCADES and name in observing.built_in:
        early = curves["y"].where(curves["sweep"] <= EARLIER * by_setting["sweep"].transform("max"))
        before = curves.assign(y=early).groupby(settings, sort=False)["y"].transform("last")[last.index]
        growing = last["y"] - before > CHANGING_SIGMAS * last["y_err"].fillna(0) * (last["noise"] > 0) + NO_SCATTER
        last.loc[growing & (last["flag"] == "ok"), "flag"] = "still growing"
    if observing.observable(name).timed:
        label += f"\nafter {last['sweep'].max():,} sweeps" if last["sweep"].nunique() == 1 else "\nat its last look"
    return last, label


def _by_richness(values: pd.DataFrame, members: Members) -> list[str]:
    """The settings that are numbers, from that with the most values down."""
    numbers = [
        name
        for name in layout.varying_settings(values, _settings(members))
        if layout.is_single_numeric_setting(values, [name])
    ]
    return sorted(numbers, key=lambda name: -values[name].nunique())


def _final(members: Members, name: str, curves: Curves) -> Figure | None:
    values, label = _last_values(members, name, curves())
    x = next(iter(_by_richness(values, members)), None)
    if x is None or values[x].nunique() < 3:
        return None
    others = [setting for setting in layout.varying_settings(values, _settings(members)) if setting != x]
    return style.with_flag_warning(
        curve_figures.plot_curves(values.assign(x=values[x]), others, x, label, False), values, "values"
    )


def _map(members: Members, name: str, curves: Curves) -> Figure | None:
    values, label = _last_values(members, name, curves())
    settings, axes = _settings(members), _by_richness(values, members)[:2]
    if len(axes) < 2:
        return None
    x, y = sorted(axes, key=settings.index)
    observing = members[0][1].system.observing
    applies = name.partition(":")[0] in (*OF_CASCADES, "m") and name in observing.built_in
    condition = partial(cascade_condition, members, values, x, y) if applies else lambda *_: None
    return style.with_flag_warning(
        settings_map.map_over_settings(values, settings, x, y, label, condition), values, "values"
    )


def _snapshots(members: Members) -> Figure | None:
    """Of the first replica at some of the points."""
    found, every = [], pd.DataFrame([labels for labels, _ in members])
    on_lattices = [(labels, reading) for labels, reading in members if reading.system.network.lattice]
    for labels, reading in _few(on_lattices):
        replicas = read_recorded(reading.folder, SNAPSHOTS)
        replicas = replicas[replicas["size"] == replicas["size"].max()].drop_duplicates(POINT)
        varying = layout.varying_settings(replicas, ["beta", "noise"])
        for replica in replicas.to_dict("records"):
            point = style.describe_settings({key: replica[key] for key in varying}, replicas)
            found.append(
                (", ".join(filter(None, (style.describe_settings(labels, every), point))), reading.system, replica)
            )
    rows = []
    for title, system, replica in _few(found):
        bits, size = np.unpackbits(replica[SNAPSHOTS], bitorder="little"), replica["size"]
        taken = [time for time in system.observing.snapshots if time <= replica["burn_in"] + replica["sweeps"]]
        spins = {time: bits[place * size :][:size] for place, time in _few(list(enumerate(taken)))}
        if spins and (lattice := system.network.lattice):
            rows.append((title, lattice, spins))
    return recordings.snapshots_in_time(rows) if rows else None


def _few(items: list[_Item]) -> list[_Item]:
    return (
        [items[place] for place in style.values_to_show(pd.Series(range(len(items))), MOST_SNAPSHOTS)] if items else []
    )


def _by_node(members: Members, name: str) -> list[tuple[str, Reading, pd.DataFrame]]:
    """For some of the members' points: a title, and the rows of the nodes."""
    found, every = [], pd.DataFrame([labels for labels, _ in members])
    for labels, reading in members:
        table = observed_in(reading, name, largest_only=True)
        varying = [key for key in ("beta", "noise") if key == "noise" or table[key].nunique() > 1]
        for _, rows in table.groupby(POINT):
            point = style.describe_settings({key: rows[key].iloc[0] for key in varying}, table)
            found.append((", ".join(filter(None, (style.describe_settings(labels, every), point))), reading, rows))
    return [found[place] for place in style.values_to_show(pd.Series(range(len(found))), nodes.MAX_POINTS_SHOWN)]


def _on_network(members: Members, name: str) -> Figure:
    found = _by_node(members, name)
    graphs = {reading: reading.system.graph(int(rows["size"].iloc[0]), 0) for _, reading, rows in found}
    figure = nodes.on_network([(title, graphs[reading], rows) for title, reading, rows in found])
    return style.with_flag_warning(figure, pd.concat([rows for *_, rows in found]), "values")


def _against_degree(members: Members, name: str) -> Figure:
    found = _by_node(members, name)
    figure = nodes.against_degree([(title, rows) for title, _, rows in found])
    return style.with_flag_warning(figure, pd.concat([rows for *_, rows in found]), "values")

"""`nmmv observed`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.reading import Reading, whereabouts
from gpu_nmmv.engine.observables.schedule import AVERAGE, Observing
from gpu_nmmv.errors import InputError, checked_bool, checked_choice
from gpu_nmmv.log import log
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.stats.observed import by_class, by_node, by_place, by_realization, in_time
from gpu_nmmv.stats.points import POINT
from gpu_nmmv.stats.slopes import parse_window, slopes
from gpu_nmmv.theory.mean_field import observables
from gpu_nmmv.theory.optional import limited_theory, optional_theory


@limited_theory()
def observed_table(
    run: Path, name: str | None, *, slope: str | tuple[float, float] | None, realizations: bool
) -> pd.DataFrame:
    """Return the table of `Run.observed`, and warn of any flagged values in it."""
    window = None if slope is None else parse_window(slope)
    if checked_bool("realizations", realizations):
        if window:
            raise InputError("a slope is fitted to the mean over the realizations: give --slope or --realizations")
        table = over_members(lambda member: _of_each_realization(Reading(member), name))(run)
    else:
        table = over_members(lambda member: observed_in(Reading(member), name, window))(run)
    if len(doubtful := table[table["flag"] != "ok"]):
        first = doubtful.iloc[0]
        where = whereabouts(table, first, *(["observable"] if window else []))
        log.warning(
            "%d of %d values are flagged, and may be wrong beyond their errors; for the first (%s), %s.",
            len(doubtful), len(table), where, first["remedy"],
        )  # fmt: skip
    return table


def observed_in(
    reading: Reading, name: str | None, window: tuple[float, float] | None = None, largest_only: bool = False
) -> pd.DataFrame:
    system, observing = reading.system, reading.system.observing
    _check_has_observables(reading)
    names = _for_slopes(observing, name) if window else _for_one_table(observing, name)
    for each in filter(observing.is_renamed, names):
        log.warning("The column %s is taken, so your observable is in %s.", each, observing.columns[each])
    sums, points, first = reading.observed_sums, reading.points.table, observing.observable(names[0])
    if largest_only:
        sums = sums[sums["size"] == sums["size"].max()]
    if window:
        table = slopes(sums, points, system, names, window)
    elif first.single:
        table = _with_theory(in_time(sums, points, system, names), system, names)
    else:
        tabulate = by_node if first.by_node else by_class if first.classes else by_place
        table = _with_theory(tabulate(sums, points, system, names[0]), system, names)
    for column in (column for column in ("flag", "age_capped", "remedy") if column in table):
        table[column] = table.pop(column)
    return table


def _check_has_observables(reading: Reading) -> None:
    if not reading.system.observing.names:
        raise InputError(f"{reading.folder.path} observed nothing: scan with --observe or --average")


def _of_each_realization(reading: Reading, name: str | None) -> pd.DataFrame:
    _check_has_observables(reading)
    names = _for_one_table(reading.system.observing, name)
    return by_realization(reading.observed_sums, reading.points.table, reading.system, names)


def _named(observing: Observing, name: str) -> str:
    """Its column's title will do too."""
    by_column = {column: each for each, column in observing.columns.items()}
    by_plain_name = {each.removeprefix(AVERAGE): each for each in observing.names if each.startswith(AVERAGE)}
    known = by_plain_name | by_column | {each: each for each in observing.names if not each.startswith(AVERAGE)}
    return known[checked_choice("observable", name, known)]


def _for_one_table(observing: Observing, name: str | None) -> list[str]:
    if name is not None:
        return [_named(observing, name)]
    names = [each for each in observing.names if observing.observable(each).single] or [observing.names[0]]
    if others := [each for each in observing.names if each not in names]:
        log.info("Name one of these for a table of its own: %s.", ", ".join(observing.columns[each] for each in others))
    return names


def _for_slopes(observing: Observing, name: str | None) -> list[str]:
    asked = observing.names if name is None else [_named(observing, name)]
    if names := [each for each in asked if observing.observable(each).timed and observing.observable(each).single]:
        return names
    raise InputError(f"a slope is of one number that is followed in time, which {' or '.join(asked)} is not")


def _with_theory(table: pd.DataFrame, system: System, names: list[str]) -> pd.DataFrame:
    known_to_theory = set(observables.PREDICTED_OBSERVABLES) & set(system.observing.built_in)
    for known in (each for each in names if each in known_to_theory and not system.network.dimension):
        classes = system.observing.observable(known).classes
        ends = table[[classes.name, f"{classes.name}_to"]].to_numpy() if classes else np.zeros((len(table), 2), int)
        values = np.empty(len(table))
        for (size, beta, noise), rows in table.groupby(POINT).indices.items():
            solve = partial(observables.predict_stationary, known, system.theory(size, beta), noise, ends[rows])
            values[rows] = optional_theory(solve, np.full(len(rows), np.nan), "points")
        table[f"hmf_{known}"] = values
    return table
